import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from bias_families import EKV, ekv_table, square_curves, write_table

from bayesgm import extract, fit_ekv
from bayesgm.report.figures.ekv import plot_ekv
from bayesgm.report.figures.extraction import plot_extraction


def test_ekv_json_equals_the_result(run, tmp_path):
    path = write_table(tmp_path / "p.csv", ekv_table(EKV, 0.002, sign=-1))
    done = run(
        "ekv", path, "--channels", "gm,gds", "--terms", "lambda,theta", "--thermal-voltage", "26mV", "--json"
    )
    assert done.exit_code == 0
    assert (
        json.loads(done.stdout) == fit_ekv(path, channels=["gm", "gds"], terms=["lambda", "theta"]).to_dict()
    )
    assert json.loads(done.stdout)["values"] == pytest.approx(EKV, rel=0.02)


def test_ekv_prints_and_plots_dice(run, tmp_path):
    paths = [write_table(tmp_path / f"$x_{seed}.csv", ekv_table(noise=0.01, seed=seed)) for seed in range(3)]
    done = run("ekv", *paths, "--dice", "--plot", tmp_path / "fit.svg")
    assert done.exit_code == 0
    for text in ("simulated nMOS, 594 rows", "Sensitivity", "Converged", "step norm"):
        assert text in done.stdout
    assert "first of 3 dice" in (tmp_path / "fit.svg").read_text(encoding="utf-8")


def test_ekv_exits_1_with_output_where_a_parameter_is_undetermined(run, tmp_path):
    path = write_table(tmp_path / "n.csv", ekv_table(noise=0.002))
    done = run("ekv", path, "--v-ds-range", 2, 2, "--v-sb-range", 0, 0, "--v-gs-range", 1.6, 2.4, "--json")
    assert (done.exit_code, json.loads(done.stdout)["kappa"]) == (1, None)
    assert "do not determine" in done.stderr


def test_extract_json_equals_the_result(run, tmp_path):
    paths = [
        write_table(tmp_path / f"{kind}.csv", *square_curves([kind])) for kind in ("linear", "body", "output")
    ]
    done = run(
        "extract", *paths, "--width", "20u", "--length", "5um", "--threshold-window", "900m", 1.5, "--json"
    )
    assert done.exit_code == 0
    assert (
        json.loads(done.stdout)
        == extract(paths, width=20e-6, length=5e-6, threshold_window=(0.9, 1.5)).to_dict()
    )
    assert json.loads(done.stdout)["mu_cox"]["median"] == pytest.approx(1e-4)


def test_extract_prints_reasons_and_plots_what_there_is(run, tmp_path):
    path = write_table(tmp_path / "n.csv", *square_curves(["linear", "output"], noise=0.001))
    done = run("extract", path, "--plot", tmp_path / "lines.png")
    assert done.exit_code == 0
    assert "simulated nMOS" in done.stdout
    assert "Not found: gamma, phi." in done.stdout
    assert (tmp_path / "lines.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", ["ekv", "extract"])
def test_a_missing_file_is_bad_input(run, tmp_path, command):
    done = run(command, tmp_path / "absent.csv")
    assert done.exit_code == 2
    assert "absent.csv" in done.stderr


def test_plots_draw_on_the_callers_axes_and_the_model_follows_its_data():
    figure, (left, right) = plt.subplots(1, 2)
    assert plot_ekv(fit_ekv(ekv_table()), left) is plot_extraction(extract(square_curves()), right) is figure
    assert len(figure.axes) == 14
    (output,) = (ax for ax in figure.axes if ax.get_title().startswith("Square law"))
    read, model = output.lines[:2]
    assert np.interp(read.get_xdata(), *model.get_data()) == pytest.approx(read.get_ydata(), rel=0.02)
    plt.close(figure)
