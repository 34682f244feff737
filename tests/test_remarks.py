import copy
import json

import numpy as np
from simulated import QUICK, family, forced_current

import bayesgm
from bayesgm.data.screening import screen
from bayesgm.support.remarks import Kind, Output, Remark


def test_a_remark_is_a_string_that_keeps_its_kind():
    remark = Remark("a pair differs", Kind.UNUSUAL_DEVICE)
    assert remark == "a pair differs" and json.dumps(remark) == '"a pair differs"'
    for other in (copy.deepcopy(remark), remark.prefixed("chip1: ")):
        assert other.kind == "unusual_device" and Output.MISMATCH in other.affects


def test_every_flag_note_and_problem_has_a_kind(example_fit):
    short = forced_current(np.geomspace(1e-10, 2e-8, 40))
    results = [bayesgm.fit_mle(short), bayesgm.fit_grid(short), bayesgm.predict(example_fit, 1.0)]
    fit = bayesgm.fit_family(family([2, 2])[1] | {("chip1", "Q3"): short}, seed=1, draws=20)
    for remarks in (*(result.flags for result in results), fit.flags, fit.notes, fit.problems):
        assert remarks and all(isinstance(remark.kind, Kind) for remark in remarks)


def test_rewording_does_not_move_the_window(monkeypatch):
    monkeypatch.setattr(screen, "Remark", lambda text, kind: Remark("other words", kind))
    assert bayesgm.fit_family(family([2, 2])[1], i_min=1.5e-8, i_max=1.5e-3, **QUICK).window == (
        1.5e-8,
        1.5e-3,
    )
