"""Running a plan of forced currents through a diode-connected transistor."""

from collections.abc import Callable

from bayesgm.support.units import format_quantity

from ..bias_plans import DRAIN
from ..instruments.outputs import Outputs
from ..instruments.protocol import Reading
from ..plans import Plan
from ..schedule import schedule
from ..sweep_file import Ending, SweepFile, cells
from ..wiring import judge


class CurrentSweep:
    """Measures into `file`, list by list, until the plan ends, compliance is met or the wiring proves wrong."""

    FORMAT = 1
    COLUMNS = "point,I_set (A),I_D (A),V_GS (V),time (s),status,compliance"

    def __init__(self, plan: Plan, file: SweepFile) -> None:
        self._plan, self._file = plan, file
        self._readings: list[Reading] = []
        self._points: dict[float, int] = {}

    def run(self, outputs: Outputs, progress: Callable[[int, int], None]) -> Ending:
        plan, instrument = self._plan, outputs[DRAIN]
        batches = schedule(plan, instrument.identity.model)
        total = sum(len(batch.levels) for batch in batches)
        verdict = None
        for batch in batches:
            progress(len(self._readings), total)
            instrument.run(batch, self._keep)
            stopped_at = next((reading.level for reading in self._readings if reading.in_compliance), None)
            verdict = judge(plan, self._readings, stopped_at)
            if stopped_at is not None:
                current = format_quantity(abs(stopped_at), "A")
                stop = f"The sweep stopped at {current}, at {plan.compliance:g} V."
                return Ending("compliance", verdict, stop)
            if verdict and verdict.certain:
                return Ending(f"partial, {verdict.name}", verdict)
            instrument.wait(batch.rest)
        return Ending("complete", verdict)

    def keep_late(self, terminal: str, readings: list[Reading]) -> None:
        self._keep(readings)

    def finish(self) -> None:
        """Each reading is a whole row, so a fault leaves none unwritten."""

    def _keep(self, readings: list[Reading]) -> None:
        self._readings += readings
        self._file.append([self._row(reading) for reading in readings])

    def _row(self, reading: Reading) -> str:
        point = self._points.setdefault(reading.level, len(self._points) + 1)
        values = cells(reading.level, reading.current, reading.voltage, reading.time)
        return f"{point},{values},{reading.status},{int(reading.in_compliance)}"
