"""All that differs between ArviZ 0.23 and ArviZ 1."""

import warnings
from typing import Any

import numpy as np
import xarray as xr


def _arviz() -> Any:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def inference_data(**groups: xr.Dataset) -> Any:
    """An ``InferenceData`` under ArviZ 0.23, and a ``DataTree`` under ArviZ 1."""
    arviz = _arviz()
    return (
        arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
    )


def worst_convergence(draws: xr.Dataset) -> tuple[float, float]:
    """The greatest rank-normalised R-hat and the least bulk effective sample size."""
    arviz = _arviz()

    def values(result: Any) -> Any:
        return np.concatenate([np.ravel(result[name].values) for name in draws.data_vars])

    return float(values(arviz.rhat(draws)).max()), float(values(arviz.ess(draws, method="bulk")).min())
