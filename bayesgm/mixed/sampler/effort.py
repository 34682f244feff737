"""How long to sample."""

from dataclasses import dataclass, replace

from .diagnostics import LEAST_ESS, Diagnostics

CHAINS = 4
_FULL_DEPTH = 10
_MOST_THINNING = 8
# Draws with a smaller share of effective ones would give noisy limits to the intervals.
_LEAST_EFFICIENCY = 0.15


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The draws kept and spent on tuning in each chain, and NUTS's acceptance rate. One draw in `thin` is kept.

    A `rough` run is neither repeated after a divergence nor extended. With `judged_whole`, the spreads' chains are
    judged before they are thinned, because R-hat is too noisy on few draws. A trajectory doubles its length up to
    `depth` times.
    """

    chains: int = CHAINS
    draws: int = 2000
    tune: int = 500
    thin: int = 1
    target_accept: float = 0.9
    depth: int = _FULL_DEPTH
    rough: bool = False
    judged_whole: bool = False

    def after(self, found: Diagnostics, *, slow: bool) -> "Effort | None":
        """Chains twice as long, if these fell short and the cap allows it; or new ones, if a low depth slowed them.

        A `slow` sampler gets one more try. So does a user who asked for too few draws to expect their ESS to pass.
        """
        few = self.draws < LEAST_ESS and not self.judged_whole
        wanted = max(0 if few else LEAST_ESS, _LEAST_EFFICIENCY * self.chains * self.draws)
        converged = found.chains_agree and found.ess_bulk_min >= wanted
        if self.depth < _FULL_DEPTH and not found.ess_bulk_min >= wanted and not self.rough:
            return replace(self, depth=_FULL_DEPTH, thin=min(self.thin, 2))
        cap = 2 if slow or few else _MOST_THINNING
        return None if converged or self.rough or self.thin >= cap else replace(self, thin=2 * self.thin)
