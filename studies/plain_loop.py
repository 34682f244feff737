"""The baseline for lots: read each file with pandas, and fit ln g_m with SciPy.

python studies/plain_loop.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares


def fit(path):
    v, i = pd.read_csv(path, comment="#").to_numpy().T
    log_gm = np.log(np.abs(np.gradient(i, v)))

    def residuals(parameters):
        log_v_norm, log_i_norm, m = parameters
        return np.log(2 * i / (1 + (1 + i / np.exp(log_i_norm)) ** m)) - log_v_norm - log_gm

    return least_squares(residuals, [np.log(0.035), np.log(1e-6), 0.5]).x


def fit_all(folder):
    return np.mean([fit(path) for path in sorted(folder.glob("*/*.csv"))], axis=0)


if __name__ == "__main__":
    print(fit_all(Path(sys.argv[1])))
