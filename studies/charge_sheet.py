"""A simulated long transistor by the surface potential and Pao and Sah's integral. Nothing here comes from bayesgm.

    V_GB - V_FB = ψ + γ √(ψ + U_T exp((ψ - φ - V) / U_T))

where V is the channel's potential. The current, the gate's charge and the noise are integrals over V.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

U_T, FOUR_KT = 0.025852, 4 * 1.380649e-23 * 300
C_OX, OVERLAP, MOBILITY, GAMMA, PHI = 4e-3, 3e-10, 0.04, 0.5, 0.8


@dataclass(frozen=True)
class SheetTransistor:
    width: float = 20e-6
    length: float = 2e-6
    flat_band: float = -0.7

    def _sheets(self, v_gs, v_ds):
        """The gate's and the mobile charge over C_ox, along the channel; and the step in V."""
        step = np.asarray(v_ds)[..., None] / 2000
        channel, drive = step * (np.arange(2000) + 0.5), np.asarray(v_gs)[..., None] - self.flat_band
        low, high = 0 * (drive + channel), np.minimum(drive, PHI + channel + 0.6)
        for _ in range(50):
            surface = (low + high) / 2
            mobile = U_T * np.exp((surface - PHI - channel) / U_T)
            above = surface + GAMMA * np.sqrt(surface + mobile) > drive
            low, high = np.where(above, low, surface), np.where(above, surface, high)
        return drive - surface, GAMMA * mobile / (np.sqrt(surface + mobile) + np.sqrt(surface)), step[..., 0]

    def current(self, v_gs, v_ds):
        _, mobile, step = self._sheets(v_gs, v_ds)
        return MOBILITY * C_OX * self.width / self.length * mobile.sum(axis=-1) * step

    def c_gg(self, v_gs, v_ds):
        def charge(v_gs):
            gate, mobile, _ = self._sheets(v_gs, v_ds)
            return np.average(gate, weights=mobile, axis=-1)

        return self.width * (
            C_OX * self.length * (charge(v_gs + 1e-4) - charge(v_gs - 1e-4)) / 2e-4 + 2 * OVERLAP
        )

    def noise(self, v_gs, v_ds):
        """In V/√Hz at the gate."""
        mobile = self._sheets(v_gs, v_ds)[1]
        siemens = MOBILITY * C_OX * self.width / self.length * np.average(mobile, weights=mobile, axis=-1)
        return (
            np.sqrt(FOUR_KT * siemens)
            * 2e-4
            / (self.current(v_gs + 1e-4, v_ds) - self.current(v_gs - 1e-4, v_ds))
        )


def write_family(folder, stray=2e-12, sign=1):
    """Three devices at V_DS = 2 V, and C-V structures of two widths behind a stray capacitance.

    Gives the manifest.
    """
    rng, rows, v_gs = np.random.default_rng(0), [], np.arange(0.3, 2.0, 0.02)

    def write(name, device, columns):
        text = pd.DataFrame(columns).to_csv(index=False)
        (folder / f"{name}.csv").write_text(f"# simulated: true\n{text}")
        rows.append(
            {
                "file": f"{name}.csv",
                "chip": "A",
                "device": name,
                "width": device.width,
                "length": device.length,
            }
        )

    for name in ("Q1", "Q2", "Q3"):
        device = SheetTransistor(flat_band=rng.normal(-0.7, 0.001))
        current = device.current(v_gs, 2.0) * rng.normal(1, 0.002, len(v_gs))
        write(name, device, {"V_GS (V)": sign * v_gs, "V_DS (V)": sign * 2.0, "I_D (A)": sign * current})
    for name, width in (("narrow", 500e-6), ("wide", 4000e-6)):
        device, volts = SheetTransistor(width=width), np.arange(-0.2, 2.0, 0.05)
        farads = (device.c_gg(volts, 1e-5) + stray) * rng.normal(1, 0.003, len(volts))
        write(name, device, {"V_GS (V)": sign * volts, "C_gg (pF)": 1e12 * farads})
    pd.DataFrame(rows).assign(temperature="300K").to_csv(folder / "manifest.csv", index=False)
    return folder / "manifest.csv"
