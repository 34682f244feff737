"""Classic extraction: straight lines through chosen windows of transfer, output and body-bias curves."""

from typing import Unpack

from ...data.layouts.bias_table import BiasTable, read_bias_table
from ...data.layouts.one_device import DeviceData
from ...data.read_options import ReadingKeywords
from ...support.errors import InputError, Limits, checked_limits, require_positive
from ...support.remarks import Kind
from .result import QUANTITIES, Extraction
from .slopes import find_floor, may_be_a_diode
from .steps import Findings, enter_body, enter_modulation, enter_subthreshold, enter_threshold
from .traces import BiasTrace, traces

FEWEST_IN_CURVE = 5
_LEAST_V_DS = 0.005
_LARGEST_SIZE = 0.01


def extract(
    data: DeviceData,
    *,
    width: float | None = None,
    length: float | None = None,
    temperature: float | None = None,
    threshold_window: Limits | None = None,
    threshold_v_ds: float | None = None,
    subthreshold_window: Limits | None = None,
    subthreshold_v_ds: float | None = None,
    lambda_window: Limits | None = None,
    lambda_v_gs: Limits | None = None,
    body_window: Limits | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Extraction:
    """Extract V_th, µC_ox, lambda, gamma, phi, the swing, n and I_off of one nMOS or pMOS.

    Windows are (lowest, highest) in volts, magnitudes for a pMOS. The data choose those left out.

    Parameters
    ----------
    data
        A file, a folder, a `Measurement`, a `Sweep`, a table with the columns ``v_gs``, ``v_ds``, ``i_d``
        and optionally ``v_sb``; or a list of these.
    width, length, temperature
        In metres and kelvin. They take the place of what the files state.
    threshold_window, threshold_v_ds
        The V_GS window and the curve for V_th and µC_ox. By default the peak of g_m at the lowest V_DS.
    subthreshold_window, subthreshold_v_ds
        The same for the swing, n and I_off. By default the steepest decades at the highest V_DS.
    lambda_window, lambda_v_gs
        The V_DS window of each output curve, and the range of V_GS that lambda is averaged over.
    body_window
        The range of V_SB for gamma and phi.
    **reading
        Options of `read_measurement`.

    Returns
    -------
    Extraction
        Each quantity in SI units with its 95 % interval, or the reason for none.

    Raises
    ------
    InputError
        Where a file cannot be read, or the files are not of one device at one temperature.

    Examples
    --------
    >>> import bayesgm
    >>> import numpy as np
    >>> v_gs, v_ds = np.meshgrid(np.linspace(0, 2.5, 51), np.linspace(0.05, 2.5, 20))
    >>> forward, reverse = (np.logaddexp(0, (0.7 * (v_gs - 0.6) - v) / 0.052) ** 2 for v in (0, v_ds))
    >>> curves = {"v_gs": v_gs, "v_ds": v_ds, "i_d": 1e-6 * (forward - reverse)}
    >>> round(bayesgm.extract(curves)["v_th"].median, 1)
    0.6
    """
    require_positive(width=width, length=length, temperature=temperature)
    require_positive(threshold_v_ds=threshold_v_ds, subthreshold_v_ds=subthreshold_v_ds)
    threshold_window = checked_limits("threshold_window", threshold_window)
    subthreshold_window = checked_limits("subthreshold_window", subthreshold_window)
    lambda_window = checked_limits("lambda_window", lambda_window)
    lambda_v_gs = checked_limits("lambda_v_gs", lambda_v_gs)
    body_window = checked_limits("body_window", body_window)

    rows = read_bias_table(data, reading)
    width, length = width or rows.conditions.width, length or rows.conditions.length
    temperature = temperature or rows.conditions.temperature
    transfers = [trace for trace in traces(rows, 0, FEWEST_IN_CURVE) if trace.bias[1] >= _LEAST_V_DS]
    unbiased = least_body_bias(transfers)

    findings = Findings(flags=list(rows.flags))
    for name, size in (("W", width), ("L", length)):
        if size and size > _LARGEST_SIZE:
            text = f"{name} is {size:g} metres. If micrometres were meant, give {size:g}e-6."
            findings.flag(text, Kind.IMPLAUSIBLE)
    curves = _at_v_ds(unbiased, threshold_v_ds, rows)
    threshold = enter_threshold(findings, curves, threshold_window, width, length)
    body = enter_body(findings, transfers, threshold, threshold_window is not None, body_window)
    curves = _at_v_ds(unbiased, subthreshold_v_ds, rows)
    below = enter_subthreshold(findings, curves, subthreshold_window, temperature)
    if below and may_be_a_diode(below.trace):
        why = "the curve is a diode's with series resistance, or a linear-region one"
        findings.flag(f"This may not be a MOSFET: {why}.", Kind.DIODE_LIKE)
    floor = find_floor(below.trace.current)[1] if below else 0.0
    outputs = least_body_bias(traces(rows, 1, FEWEST_IN_CURVE))
    modulations, averaged = enter_modulation(findings, outputs, floor, lambda_window, lambda_v_gs)
    if unbiased and abs(v_sb := unbiased[0].bias[2]) > 1e-3:
        text = f"No curve has V_SB = 0, so V_th and the swing are those at V_SB = {v_sb:.3g} V."
        findings.flag(text, Kind.METHOD_LIMIT)
    return Extraction(
        estimates={name: findings.estimates.get(name) for name in QUANTITIES},
        windows=findings.windows,
        reasons={name: findings.reasons[name] for name in QUANTITIES if name not in findings.estimates},
        flags=tuple(findings.flags),
        width=width,
        length=length,
        temperature=temperature,
        rows=rows,
        threshold=threshold,
        body=body,
        subthreshold=below,
        modulations=tuple(modulations),
        averaged=tuple(averaged),
    )


def least_body_bias(curves: list[BiasTrace]) -> list[BiasTrace]:
    """The curves at the V_SB nearest zero."""
    least = min((curve.bias[2] for curve in curves), key=abs, default=0)
    return [curve for curve in curves if abs(curve.bias[2] - least) < 1e-3]


def _at_v_ds(curves: list[BiasTrace], v_ds: float | None, rows: BiasTable) -> list[BiasTrace]:
    chosen = [curve for curve in curves if v_ds is None or abs(curve.bias[1] - v_ds) < 2e-3]
    if v_ds is not None and not chosen:
        held = ", ".join(f"{curve.bias[1]:.4g}" for curve in curves) or "none"
        raise InputError(f"{rows.source}: no transfer curve has V_DS = {v_ds:g} V. Choose from: {held}.")
    return chosen
