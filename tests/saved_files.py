"""One simulated transfer curve, saved as each instrument would save it."""

import io

import numpy as np

V = np.round(np.linspace(0.2, 2.5, 24), 6)


def current(v_gs, v_ds=1.2):
    """An EKV transistor, rounded to the digits that an instrument keeps."""

    def half(volts):
        return np.logaddexp(0, volts / 0.052) ** 2

    pinch = 0.7 * (np.asarray(v_gs) - 0.6)
    return np.array([float(f"{i:.6g}") for i in 2e-6 * (half(pinch) - half(pinch - v_ds))])


I_D, I_LINEAR = current(V), current(V, 0.05)


def rows(template, *columns):
    return "".join(template.format(*values) + "\n" for values in zip(*(columns or (V, I_D)), strict=True))


def saved(folder, content, name="sweep.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(list(row))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def workspace(variables, **options):
    import scipy.io

    scipy.io.savemat(buffer := io.BytesIO(), variables, **options)
    return buffer.getvalue()


def _mdm():
    blocks = "".join(
        f"BEGIN_DB\n ICCAP_VAR vd {v_d}\n ICCAP_VAR vb {v_b}\n\n #vg ig id\n"
        + rows("  {}  1e-13  {}", V, current(V + 0.3 * v_b, v_d))
        + "END_DB\n\n"
        for v_b in (-1, 0)
        for v_d in (0.05, 1.2)
    )
    return (
        "! VERSION = 6.00\nBEGIN_HEADER\n ICCAP_INPUTS\n  vg V G GROUND SMU2 0.001 LIN 1 0.2 2.5 24 0.1\n"
        "  vs V S GROUND SMU3 0.1 CON 0\n ICCAP_OUTPUTS\n  id I D GROUND SMU1 B\n ICCAP_VALUES\n"
        f'  TYPE "1"\n  TEMP " 27.0 "\n  MAIN.W "10.00u"\n  MAIN.L "130.0n"\nEND_HEADER\n\n{blocks}'
    )


def _clarius():
    def settings(run, v_d):
        return [
            ["=" * 34],
            [run],
            ["=" * 34],
            ["Clarius+ Version", "V1.6"],
            ["Device Terminal", "Drain", "Source", "Gate"],
            ["Operation Mode", "Voltage Bias", "Common", "Voltage Linear Sweep"],
            ["Start/Bias", v_d, "0", "0.2"],
        ]

    return workbook(
        {
            "Run2": [("DrainI", "GateV"), *zip(I_LINEAR, V, strict=True)],
            "Calc": [],
            "Settings": settings("Run2", "0.05") + settings("Run1", "1.2"),
            "Run1": [("DrainI", "GateV"), *zip(I_D, V, strict=True)],
        }
    )


_STEPS = np.arange(len(V))
_TEXTS = {
    "plain.csv": ("delimited text", "V_GS (V),I_D (A)\n" + rows("{},{}")),
    "micro.csv": (
        "delimited text",
        "Time (s),Vg (mV),Id (µA)\n" + rows("{},{:.0f},{:.9g}", _STEPS, V * 1e3, I_D * 1e6),
    ),
    "cells.txt": ("delimited text", "Vg\tId\n" + rows("{:.0f} mV\t{:.9g} uA", V * 1e3, I_D * 1e6)),
    "bare.dat": ("delimited text", rows("{}\t{}")),
    "stacked.csv": ("delimited text", "vg,vd,id\n" + rows("{},0.05,{}", V, I_LINEAR) + rows("{},1.2,{}")),
    "wide.tsv": (
        "delimited text",
        "vg\tid_vd = 0.05V\tid_vd = 1.2V\n" + rows("{}\t{}\t{}", V, I_LINEAR, I_D),
    ),
    "joh.csv": (
        "delimited text",
        "T=296.546\nVG,IG,VD,ID,GM\nV,A,V,A,S\n"
        + rows("{},1e-13,0.05,{},1e-5", V, I_LINEAR)
        + rows("{},1e-13,1.2,{},2e-4"),
    ),
    "2400.csv": (
        "Keithley 2400 readings",
        rows("{:+E},{:+E},+9.910000E+37,{:+E},+2.150800E+04", V, I_D, _STEPS),
    ),
    "own.csv": (
        "bayesgm sweep",
        "# bayesgm sweep format: 1\n# forced: current\n# simulated: true\n# temperature_K: 295.5\n"
        "# instrument: MAKER,MODEL 2400,1,C30\npoint,I_set (A),I_D (A),V_GS (V),time (s),status,compliance\n"
        + rows("{0},{1},{1},{2},{0},39940,0", _STEPS, I_D, V)
        + "# end: complete\n",
    ),
    "iccap.mdm": ("IC-CAP MDM", _mdm()),
    "easyexpert.csv": (
        "EasyEXPERT CSV",
        "SetupTitle, Id-Vg\nTestParameter, Channel.VName, Vs, Vg, Vd\n"
        "TestParameter, Channel.Mode, COMMON, V, V\n"
        "TestParameter, Channel.Func, CONST, VAR1, VAR2\nTestParameter, Measurement.Secondary.Start, 0.05\n"
        "TestParameter, Measurement.Secondary.Step, 1.15\n"
        "Dimension1, 24, 24\nDimension2, 2, 2\nDataName, Vg, Id\n"
        + rows("DataValue, {}, {}", V, I_LINEAR)
        + rows("DataValue, {}, {}"),
    ),
    "kickstart.csv": (
        "KickStart CSV",
        "\tInstrument,\tBench\n\t.Model,\t2450\n\t...Operation,\tVoltage Sweep\n\t...Points,\t24\n\n"
        "Index,SMU-1 Time (s),SMU-1 Voltage (V),SMU-1 Current (A)\n"
        + rows('"{0}","{0}","{1}","{2}"', _STEPS, V, I_D),
    ),
    "pymeasure.csv": (
        "PyMeasure results",
        "#Procedure: <bench.Transfer>\n#Parameters:\n#\tDrain voltage: 1.2 V\n"
        "#\tMaximum gate voltage: 2.5 V\n"
        "#Data:\nDrain Current (A),Gate Voltage (V)\n" + rows("{1},{0}"),
    ),
    "labview.lvm": (
        "LabVIEW measurement",
        "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nX_Columns\tNo\n***End_of_Header***\t\n\t\n"
        "Channels\t2\t\t\nSamples\t24\t24\t\nY_Unit_Label\tVolts\tAmps\t\nX0\t0.0\t0.0\t\nDelta_X\t1.0\t1.0\t\n"
        "***End_of_Header***\t\t\t\nX_Value\tVoltage\tCurrent\tComment\n" + rows("\t{}\t{}"),
    ),
}

# File name: its format, and its bytes.
SAVED = {name: (kind, text.encode()) for name, (kind, text) in _TEXTS.items()} | {
    "plain.xlsx": (
        "Excel workbook",
        workbook({"Sheet1": [("Vgs (V)", "Id (A)"), *zip(V, I_D, strict=True)]}),
    ),
    "clarius.xlsx": ("Keithley 4200 Clarius", _clarius()),
    "plain.mat": ("MATLAB workspace", workspace({"Vg": V, "Id": I_D, "remark": "simulated"})),
    "packed.mat": ("MATLAB workspace", workspace({"data": {"Vg": V, "Id": I_D}}, do_compression=True)),
}
