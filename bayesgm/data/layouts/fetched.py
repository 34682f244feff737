"""A file's bytes, on their way to a worker that reads them. So a worker needs no access to the user's disk."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from ...support.disk.files import StrPath
from ...support.errors import InputError
from ...support.workers import Workers
from ..capacitance import CvCurve
from ..parsing.decoding import read_bytes
from ..read_options import ReadOptions
from ..reading.capacitance import cv_curves
from ..reading.file_contents import FileContents, contents_of_bytes, load

Outcome = TypeVar("Outcome")

# No more than this waits in memory to be read.
_MOST_BYTES = 50_000_000


@dataclass(frozen=True)
class FetchedFile:
    """`data` is the refusal, where the file could not be opened."""

    path: str
    data: bytes | InputError

    @classmethod
    def of(cls, path: StrPath) -> "FetchedFile":
        try:
            return cls(os.fspath(path), read_bytes(path))
        except InputError as error:
            return cls(os.fspath(path), type(error)(error.message))

    def contents(self, options: ReadOptions) -> FileContents:
        if isinstance(self.data, InputError):
            raise self.data
        return contents_of_bytes(self.data, self.path, options)

    def cv_curves(self, options: ReadOptions) -> list[CvCurve]:
        assert isinstance(self.data, bytes)
        document, sha256 = load(self.data, options)
        return cv_curves(document, self.path, sha256, options)


def read_each(
    read: Callable[..., Outcome], jobs: Sequence[tuple[Any, ...]], workers: Workers
) -> list[Outcome]:
    """``read(file, *rest)`` for each ``(path, *rest)``, in order."""
    outcomes: list[Outcome] = []
    waiting: list[tuple[Any, ...]] = []
    workers, size = workers.enough_for(len(jobs)), 0
    for number, (path, *rest) in enumerate(jobs, 1):
        file = FetchedFile.of(path)
        waiting.append((file, *rest))
        size += len(file.data) if isinstance(file.data, bytes) else 0
        if size > _MOST_BYTES or number == len(jobs):
            outcomes += workers.map("Reading", read, waiting)
            waiting, size = [], 0
    return outcomes
