"""All that touches ArviZ: what differs between 0.23 and 1, and putting off its slow import."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


def _arviz() -> Any:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import.
        warnings.simplefilter("ignore", FutureWarning)
        return import_module("arviz")


def inference_data(**groups: Any) -> Any:
    """Datasets as an ``InferenceData`` under ArviZ 0.23, and as a ``DataTree`` under ArviZ 1."""
    import xarray as xr

    arviz = _arviz()
    return (
        arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
    )


class _Postponed(ModuleType):
    """Stands for ArviZ, and imports it at the first use."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__version__":
            raise AttributeError(name)
        # While it stands in, only type annotations ask.
        return object if sys.modules.get("arviz") is self else getattr(_arviz(), name)


@contextmanager
def arviz_postponed() -> Iterator[None]:
    """Let nutpie be imported without ArviZ, which takes over a second and which a raw trace does not need."""
    stand_in = _Postponed("arviz")
    sys.modules.setdefault("arviz", stand_in)
    try:
        yield
    finally:
        if sys.modules.get("arviz") is stand_in:
            del sys.modules["arviz"]
