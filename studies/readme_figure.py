"""The README's figure: the g_m plot of the simulated example. Run: python studies/readme_figure.py"""

from pathlib import Path

import bayesgm
from bayesgm.report.figures.plot_files import save_figure

figure = bayesgm.plots.gm(bayesgm.fit_family(bayesgm.simulate_family(), seed=1))
figure.set_size_inches(6.4, 6.4)
save_figure(figure, Path(__file__).parents[1] / "docs" / "images" / "gm.png")
