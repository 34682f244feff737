import sys
from contextlib import contextmanager

import pandas as pd
import pytest

from bayesgm.hardware import Connection, Plan, connect
from bayesgm.hardware.simulator import serve, simulated_instrument

NEEDS_PTY = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


@pytest.fixture(params=["socket", pytest.param("pty", marks=NEEDS_PTY)])
def transport(request):
    return request.param


@pytest.fixture(scope="session")
def short_plan():
    """Three lists: repeated samples, a second range, and a pulse."""
    return Plan((1e-7, 2e-7, 5e-5, 2e-3), part="ald1106", samples=2, nplc=0.01, capacitance=100e-12)


@pytest.fixture(scope="session")
def bench():
    """Serve a simulator and connect to it through PyVISA. Yields the driver and the simulator's wire."""

    @contextmanager
    def opened(instrument=None, *, timeout=5.0, **serving):
        with (
            serve(instrument or simulated_instrument(), **serving) as server,
            connect(Connection(server.resource, baud=57600, timeout=timeout)) as driver,
        ):
            yield driver, server.wire

    return opened


@pytest.fixture(scope="session")
def rows():
    """A sweep file's table, read without the project's own reader."""
    return lambda path: pd.read_csv(path, comment="#")
