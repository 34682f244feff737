"""The table of what a device gives."""

from ..support.units import format_quantity
from ..use.predict import Predictions
from ..use.result import FamilyFit
from .family_tables import INTERVALS, marked, scope
from .text_table import TextTable

# By each estimate's name: its heading, its unit, and what a caption says of it.
_ANSWERS = {
    "gm": ("g_m", "S", ""),
    "gm_over_i": ("g_m/I, 1/V", "", ""),
    "v_gs": ("V_GS", "V", ""),
    "mismatch_v_gs": (
        "Pair's offset",
        "V",
        "The offset and the mirror's error are SDs, for a pair on one chip.",
    ),
    "mismatch_current": ("Mirror's error", "%", ""),
    "gain": ("Gain", "", "The gain is g_m/g_ds."),
    "f_t": ("f_T", "Hz", ""),
}


def answers_table(fit: FamilyFit, found: Predictions) -> TextTable:
    """A row for each current, and a column for each quantity that is known."""
    first, estimates = found.predictions[0], [each.estimates() for each in found.predictions]
    known = {name: own for name, own in _ANSWERS.items() if name in estimates[0]}
    voltages = {each.conditions["v_ds"] for each in found.predictions}
    whose = f"A new device on {'an unmeasured chip' if first.chip is None else f'chip {first.chip}'}"
    caption = [f"The measured device {first.device}." if first.device else f"{whose}.", INTERVALS]
    caption += [words for _, _, words in known.values() if words]
    return TextTable(
        title="Answers",
        header=["I_D", *(heading for heading, _, _ in known.values())],
        rows=[
            [format_quantity(each.current, "A"), *(own[name].format(known[name][1]) for name in known)]
            for each, own in zip(found.predictions, estimates, strict=True)
        ],
        caption=" ".join([*caption, scope(fit, v_ds=voltages.pop() if len(voltages) == 1 else None)]),
        numbers=marked(fit, found.summary().reset_index()),
    )
