"""What an exported file says about itself: where it came from, where it holds, and what it leaves out."""

import json
import textwrap

from ..data.conditions import CONDITIONS
from ..laws.physics import USUAL_PHI
from ..support.disk.files import SIGNATURE
from ..support.remarks import Kind, Output, Remark, of_kind
from ..support.units import counted, format_quantity, format_range
from ..support.version import __version__
from ..use.interface import DEVICE
from ..use.predicted import NO_CAPACITANCE, NO_DRAIN_CURVES
from .circuit_model import DEVICE_LEVEL, CircuitModel
from .subject import Subject

# The export must follow the fit this closely, in g_m and in V_GS, or it says so.
_CLOSE = (0.005, 0.001)
_WIDTH = 105


def comment_lines(paragraphs: list[str]) -> list[str]:
    """Lines of plain ASCII that hold no line break, whatever names the paragraphs hold."""
    lines = []
    for paragraph in paragraphs:
        text = paragraph.replace("µ", "u").replace("±", "+-")
        # A backslash at the end of a line would join the next line to the comment.
        plain = json.dumps(text)[1:-1].replace('\\"', '"').replace("\\", "%")
        lines += textwrap.wrap(plain, _WIDTH, subsequent_indent="  ") or [""]
    return lines


def provenance(subject: Subject) -> list[str]:
    fit = subject.fit
    what = f"Family {fit.name}"
    if subject.device:
        what += f", the measured device {subject.device.label}"
    elif subject.chip:
        what += f", a new device on the measured chip {subject.chip}"
    at = f", at {conditions}" if (conditions := subject.conditions.describe(CONDITIONS)) else ""
    devices = len(fit.used_devices)
    return [
        f"{SIGNATURE} {__version__}.",
        *["SIMULATED DATA: this describes no real part."] * fit.simulated,
        *(f"NOT TO BE TRUSTED: {problem}" for problem in fit.problems),
        f"{what}. Fitted to {counted(devices, 'device')} on {counted(len(fit.chips), 'chip')}, with the seed "
        f"{fit.provenance.get('seed')}.",
        f"Window: {format_range(*subject.window, 'A')}{at}. Outside it, the model's error is unknown.",
    ]


def model_notes(model: CircuitModel, *, tables: bool) -> list[str]:
    """The accuracy and the limits of the circuit model."""
    v_ds, law = model.subject.v_ds, model.subject.fit.reported.law.title
    measured = "the drain tied to the gate" if v_ds is None else f"V_DS = {format_quantity(v_ds, 'V')}"
    accuracy = f"It follows the fit's central curve within {_within(model.errors)}"
    if model.condition_errors:
        accuracy += f", and the effects of the conditions within {_within(model.condition_errors)}"
    return [
        f"{'An nMOS' if model.polarity > 0 else 'A pMOS'} transistor, by the {law} model and the fitted misfit.",
        f"{accuracy}. The main sweeps are taken to have had {measured}.",
        *(text for name, text in _conditions(model).items() if name == "v_sb" or not tables),
        *_drain(model),
        *_charges(model),
        "There are no junction diodes and no breakdown.",
    ]


def _charges(model: CircuitModel) -> list[str]:
    fit, capacitances = model.subject.fit, "NONE, so the model has no bandwidth"
    if model.charge:
        source = (
            f"fitted to {counted(len(fit.cv_curves), 'C-V sweep')}" if fit.cv_curves else "from STATED values"
        )
        junctions = "" if model.charge.drain else " The junctions have NONE."
        capacitances = (
            f"{source}. Their split in saturation is long-channel theory, and they do not vary in corners or in "
            f"Monte Carlo runs except with the threshold.{junctions}".rstrip(".")
        )
    flicker = "as it was STATED" if fit.flicker else "NONE"
    return [
        f"Capacitances: {capacitances}.",
        f"Thermal noise: by theory, and NOT measured. Flicker noise: {flicker}.",
    ]


def _drain(model: CircuitModel) -> list[str]:
    fit, modulation = model.subject.fit, model.drain.modulation
    fitted = (
        f"fitted to {counted(len(fit.drain_curves), 'curve')}, up to {format_quantity(fit.top_v_ds, 'V')}"
    )
    if model.drain.has_slopes:
        return [f"Output conductance and linear region: {fitted}."]
    slope = (
        f"g_ds / I_D is lambda = {modulation:g}/V, as it was given. One lambda cannot hold at all currents and "
        "lengths, so any gain is rough"
        if modulation
        else "NONE, so any gain with an active load is far too high. Fit output curves too, or export with --lambda"
    )
    knee = fitted if fit.drain_curves else "a textbook shape, which was NOT measured"
    return [f"Output conductance: {slope}.", f"Linear region: {knee}."]


def variation_notes(model: CircuitModel) -> list[str]:
    """What the corners and the random draws stand for."""
    if model.subject.device:
        return [
            "A measured device does not vary, so its corners and its Monte Carlo runs equal the typical case."
        ]
    notes = [
        f"Corners: {100 * model.probability:g} % of new devices need a V_GS between those of ff and ss at "
        f"{format_quantity(model.corner_current, 'A')}. Each corner's other parameters are the expected ones of a "
        "device with that V_GS. They do not bound g_m or the gain: use Monte Carlo for those."
    ]
    if stated := model.mismatch:
        notes.append(
            f"Mismatch: as it was STATED, and not measured. A pair of the default size differs by an SD of "
            f"{format_quantity(stated.v_th, 'V')} in threshold and {100 * stated.beta:g} % in current factor."
        )
    if model.dependence.coordinates or model.dependence.sizes:
        notes.append(
            "The corners and the scatter are those of the default conditions. At others, they leave out what is "
            "unknown of the conditions' effects."
        )
    return notes


def warnings_of(subject: Subject, model: CircuitModel | None, *, tables: bool) -> list[Remark]:
    """What qualifies the exported numbers, apart from the fit's own problems."""
    fit = subject.fit
    found = [note for note in fit.notes if note.kind is Kind.OUTSIDE_CONDITIONS]
    if subject.device:
        found += [flag.prefixed(f"{subject.device.label}: ") for flag in subject.device.flags]
    else:
        outputs = {Output.NEW_DEVICE, Output.MISMATCH, *([] if subject.chip else [Output.NEW_CHIP])}
        found += [note for note in fit.notes if note.affects & outputs and note not in found]
    found += [note for note in fit.notes if note.affects == {Output.DRAIN} and note not in found]
    found += of_kind(fit.notes, Kind.CAPACITANCE)
    if model is None:
        return found
    found += [] if model.charge else [NO_CAPACITANCE]
    if model.drain.modulation and fit.drain_curves:
        text = "--lambda replaces the output conductance that was fitted. Leave it out to export that."
        found.append(Remark(text, Kind.METHOD_LIMIT))
    errors = tuple(map(max, model.errors, model.condition_errors or model.errors))
    if any(error > most for error, most in zip(errors, _CLOSE, strict=True)):
        text = f"The exported model follows the fit only within {_within(errors)}."
        found.append(Remark(text, Kind.METHOD_LIMIT))
    if not (model.drain.has_slopes or model.drain.modulation):
        text = (
            "There is no output conductance, so any gain is far too high. Measure three output curves of one "
            "device, or give --lambda."
        )
        found = [*(note for note in found if note != NO_DRAIN_CURVES), Remark(text, Kind.FEW_DRAIN_CURVES)]
    if subject.device or tables:
        return found
    if model.mismatch and fit.has_pairs:
        text = "The stated mismatch replaces the one that was measured. Leave it out to export that."
        found.append(Remark(text, Kind.METHOD_LIMIT))
    if not any(each.level == DEVICE_LEVEL for each in model.components):
        text = (
            "The mismatch was not measured, so all instances on a chip are equal. Measure two devices on a chip, "
            "or state it with --mismatch-v-th and --mismatch-beta."
        )
        found = [
            *(note for note in found if note.kind is not Kind.NO_SIBLINGS),
            Remark(text, Kind.NO_SIBLINGS),
        ]
    if model.has_unusual:
        text = (
            f"{len(fit.variation[DEVICE].outliers)} of the {fit.variation[DEVICE].members} measured devices lie "
            "far from the rest of their chips. Monte Carlo runs draw such devices as often, so judge a pair's "
            "offset by its quantiles, and not by its SD."
        )
        found.append(Remark(text, Kind.UNUSUAL_DEVICE))
    return found


def _within(errors: tuple[float, ...]) -> str:
    return f"{100 * errors[0]:.2g} % in g_m and {1000 * errors[1]:.2g} mV in V_GS"


def _conditions(model: CircuitModel) -> dict[str, str]:
    levels, reference = model.subject.fit.design.levels, model.subject.conditions
    measured = {name: CONDITIONS[name].describe(list(values)) for name, values in levels.items()}

    if "temperature" in levels:
        heat = (
            f"it follows the simulator's. Measured from {measured['temperature']}, and extrapolated beyond."
        )
    else:
        kelvins = reference.describe(["temperature"])
        heat = f"NOT modelled. The model stays as it was measured{f', at {kelvins}' if kelvins else ''}."
    if assumed := model.assumed_body:
        body = (
            f"NOT measured, but assumed by the textbook law: gamma = {assumed.gamma:.2f} V^0.5 and phi = "
            f"{USUAL_PHI} V. As V_SB rises, so does the threshold, and the slope factor falls from "
            f"{assumed.slope_factor:.2f}."
        )
    else:
        body = f"measured from {measured['v_sb']}. Beyond that, the threshold follows a square root."
    if model.dependence.sizes:
        ranges = [f"{CONDITIONS[n].label} from {measured[n]}" for n in ("width", "length") if n in levels]
        size = (
            f"it takes w and l in metres. Measured: {' and '.join(ranges)}. Beyond that, and in what was not "
            "varied, only W/L counts."
        )
    else:
        size = "NOT modelled. It is that of the measured devices, and another w or l is an error."
    size += " The parameter m puts devices in parallel."
    return {"temperature": f"Temperature: {heat}", "v_sb": f"Body bias: {body}", "size": f"Size: {size}"}
