"""How long to sample."""

from dataclasses import dataclass, replace

from .diagnostics import LEAST_ESS, Diagnostics

CHAINS = 4

# Chains with a smaller share of effective draws, or that disagree, are run longer and thinned.
_LEAST_EFFICIENCY, _THINNING = 0.15, 4
# Short chains that mix this well miss the limit on R-hat by chance, so twice the length is enough.
_WELL_MIXED, _LIGHT_THINNING = 0.5, 2
# A fit that would otherwise be untrusted gets one more try, unless the user has asked for so few draws.
_LAST_THINNING, _FEW_DRAWS = 12, 400


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The draws kept and spent on tuning in each chain, and the acceptance rates to try while NUTS diverges.

    One draw in `thin` is kept.
    """

    draws: int = 2000
    tune: int = 500
    thin: int = 1
    target_accepts: tuple[float, ...] = (0.9, 0.97, 0.995, 0.9995)

    def after(self, found: Diagnostics, target_accept: float, *, slow: bool) -> "Effort | None":
        """What to try next, if this effort's draws fall short. A `slow` sampler gets only one more try."""
        share = found.ess_bulk_min / (CHAINS * self.draws)
        converged = found.chains_agree and (found.ess_bulk_min >= LEAST_ESS or self.draws < _FEW_DRAWS)
        one_retry_only = slow or self.draws < _FEW_DRAWS
        if self.thin == 1 and converged and share >= _LEAST_EFFICIENCY:
            return None
        if self.thin > 1 and (converged or one_retry_only or self.thin == _LAST_THINNING):
            return None
        first = _LIGHT_THINNING if share >= _WELL_MIXED and not one_retry_only else _THINNING
        thin = min(each for each in (first, _THINNING, _LAST_THINNING) if each > self.thin)
        # Longer steps have already diverged.
        return replace(
            self, thin=thin, target_accepts=tuple(a for a in self.target_accepts if a >= target_accept)
        )
