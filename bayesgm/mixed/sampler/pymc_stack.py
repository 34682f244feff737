"""Importing PyMC, ArviZ and nutpie when they are first needed, and what differs between their versions."""

import logging
import warnings
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.disk.caches import writable_library_caches
from ...support.labelled import Group, as_dataset


@cache
def library(name: str) -> Any:
    """Import one of the stack's modules, quietly, and also where the home cannot be written."""
    # PyTensor warns where g++ is missing, but bayesgm never uses its C back end.
    compiler_warnings = logging.getLogger("pytensor.configdefaults")
    level = compiler_warnings.level
    compiler_warnings.setLevel(logging.ERROR)
    try:
        with writable_library_caches(), warnings.catch_warnings():
            # ArviZ 0.23 announces its successor.
            warnings.simplefilter("ignore", FutureWarning)
            return import_module(name)
    finally:
        compiler_warnings.setLevel(level)


def inference_data(**groups: Group) -> Any:
    """Groups as an ``InferenceData`` under ArviZ 0.23, and as a ``DataTree`` under ArviZ 1."""
    arviz, datasets = library("arviz"), {name: as_dataset(group) for name, group in groups.items()}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return library("xarray").DataTree.from_dict(datasets)


def leave_out_weights(log_likelihood: Array) -> tuple[Array, float]:
    """Pareto-smoothed weights on the draws that take this likelihood out again, and their diagnostic k."""
    arviz = library("arviz")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Callers act on k themselves.
        warnings.simplefilter("ignore")
        if arviz.__version__.startswith("0."):
            logs, k = arviz.psislw(-log_likelihood)
        else:
            logs, k = library("arviz_stats.base").array_stats.psislw(log_likelihood)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), float(k)
