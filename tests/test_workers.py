"""Sharing jobs among processes, and watching a long one."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial
from threading import Event, get_ident

import pytest

from bayesgm.support.processes import local_processes, watched
from bayesgm.support.workers import Workers, silent


def slowly(number, failing=()):
    time.sleep(0.002)
    if number in failing:
        raise ValueError(number)
    return number, get_ident()


class CopyingThread(ThreadPoolExecutor):
    """Copies its arguments, as a process would."""

    def submit(self, function, *arguments):
        return super().submit(function, *map(copy, arguments))


@pytest.fixture
def partner():
    with CopyingThread(1) as thread:
        yield thread


def test_this_process_works_beside_its_partner_and_the_order_is_kept(partner):
    heard = []
    workers = Workers(partner, lambda *words: heard.append(words), partners=1)
    numbers, places = zip(*workers.map("Step", slowly, [(n,) for n in range(200)]), strict=True)
    assert numbers == tuple(range(200)) and len(set(places)) == 2
    assert heard == sorted(heard) and (heard[0], heard[-1]) == (("Step", 0, 200), ("Step", 200, 200))


def test_two_long_jobs_are_not_both_given_to_one_partner(partner):
    release = Event()

    def job(first):
        return (release.wait(10) if first else release.set()), get_ident()

    (released, one), (_, other) = Workers(partner, silent, partners=1).map("", job, [(True,), (False,)])
    assert released and one != other


def test_a_users_executor_gets_every_job(partner):
    assert get_ident() not in {place for _, place in Workers(partner, silent).map("", slowly, [(1,)] * 50)}


def test_the_first_job_to_fail_is_reported_wherever_it_ran(partner):
    with pytest.raises(ValueError) as failure:
        Workers(partner, silent, partners=1).map("", slowly, [(n, range(2, 16)) for n in range(16)])
    assert failure.value.args == (2,)


def test_no_job_waits_behind_what_the_helper_does_in_advance(partner):
    release, workers = Event(), Workers(partner, silent, partners=1, helper=partner)
    workers.in_advance(lambda: release.wait(10))
    assert len({place for _, place in workers.map("", slowly, [(1,)] * 20)}) == 2
    workers.lull()
    places = {place for _, place in workers.map("", slowly, [(1,)] * 20)}
    release.set()
    assert places == {get_ident()}


def test_a_watched_job_reports_while_it_runs(tmp_path):
    def job(answer, report):
        report("Begun", 1)
        while not answer.exists():
            time.sleep(0.01)
        report("Ended", 2)
        return os.getpid()

    def hear(*words):
        heard.append(words)
        (tmp_path / "answer").touch()

    heard = []
    with local_processes(1, 60) as helper:
        if helper is None:
            pytest.skip("a single core needs no workers")
        assert watched(helper, partial(job, tmp_path / "answer"), hear, object) != os.getpid()
        assert heard == [("Begun", 1), ("Ended", 2)]
        with pytest.raises(ZeroDivisionError):
            watched(helper, lambda report: 1 / 0, hear, object)
