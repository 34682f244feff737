"""The sizes of a mixed model's terms: their most probable values, and draws that carry their uncertainty."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..support.arrays import Array

Sizes = Mapping[str, float]

# The prior density of ln(size) rises as size^0.5 and falls as size^-2, so a size can be far from the typical one.
_RISE, _FALL = 0.5, 2.0
_REACH = 12.0  # e-folds each way from the typical size
_GRID = np.linspace(-_REACH, _REACH, 4801)
_AS_STUDENT = 0.72
_SEARCHED = 3.0  # e-folds each way from where those steps end
_HIGH_START = 20.0
_FIXED_POINT_STEPS, _NEAR = 8, 0.3
# The search ends when no size is further from the mode than about this share of its posterior SD.
_FLAT, _MOST_EVALUATIONS = 0.15, 40


@dataclass(frozen=True, eq=False, kw_only=True)
class SizedTerm:
    """A random effect of unknown size. `typical_size` is the mode of its prior, or the size itself if `fixed`."""

    name: str
    typical_size: float
    most_size: float = np.inf
    fixed: bool = False


class SizeSearch(ABC):
    """A Gaussian model with terms, whose sizes are to be found."""

    terms: Sequence[SizedTerm]

    @abstractmethod
    def statistics(self, sizes: Sizes) -> tuple[float, dict[str, tuple[float, float]]]:
        """The log evidence; and each term's sum of squared standard effects, and how many the data determine."""

    def determined_if_doubled(self, sizes: Sizes, names: Sequence[str]) -> list[float]:
        """For each of these terms, how many of its effects the data would determine at twice its size."""
        return [self.statistics({**sizes, name: 2 * sizes[name]})[1][name][1] for name in names]

    def most_probable(self, start: Sizes) -> dict[str, float]:
        """The posterior mode of the log of each size that is not fixed."""
        free = [term for term in self.terms if not term.fixed]
        names, typical = [term.name for term in free], np.array([term.typical_size for term in free])
        upper = np.minimum(np.log([term.most_size for term in free] / typical), _REACH)
        # The likelihood is flat toward zero, where a term that is needed would stay unnoticed. So a search
        # starts high.
        first = np.log([start.get(term.name, _HIGH_START * term.typical_size) for term in free] / typical)
        first = np.minimum(first, upper)

        def sizes(logs: Array) -> dict[str, float]:
            return dict(zip(names, (typical * np.exp(logs)).tolist(), strict=True))

        def statistics(logs: Array) -> tuple[float, Array, Array]:
            evidence, found = self.statistics(sizes(logs))
            squares, determined = np.array([found[name] for name in names]).T
            return evidence, squares, determined

        # MacKay's fixed-point steps cover long distances safely, and show how sharp each size is.
        for _ in range(_FIXED_POINT_STEPS):
            _, squares, determined = statistics(first)
            step = np.log((squares + _RISE) / (determined + _RISE - _log_prior(first)[1])) / 2
            first = np.clip(first + step, -_REACH, upper)
            if np.max(np.abs(step)) < _NEAR:
                break
        scale = np.sqrt(1 + determined)

        def cost(scaled: Array) -> tuple[float, Array]:
            evidence, squares, determined = statistics(scaled / scale)
            density, slope = _log_prior(scaled / scale)
            return -evidence - density.sum(), -(squares - determined + slope) / scale

        lowest, highest = np.maximum(first - _SEARCHED, -_REACH), np.minimum(first + _SEARCHED, upper)
        bounds = scipy.optimize.Bounds(lowest * scale, highest * scale)
        options = {"gtol": _FLAT, "ftol": 0, "maxfun": _MOST_EVALUATIONS, "maxls": 6}
        best = scipy.optimize.minimize(
            cost, first * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return sizes(best.x / scale)

    def raised(self, sizes: Sizes, terms: Sequence[SizedTerm]) -> dict[str, float]:
        """The sizes, with those of these terms raised to allow for how little is known of them.

        Such a size rests on a few effects, as a meter has few ranges. With n of them, intervals should use
        Student's t. A normal with this quantile of the size gives the same 95 % interval, for n of 3 or more.
        """
        raised = self.quantiles(sizes, terms, np.array([_AS_STUDENT]))[:, 0]
        return {
            **sizes,
            **{
                term.name: max(float(size), sizes[term.name])
                for term, size in zip(terms, raised, strict=True)
            },
        }

    def quantiles(self, sizes: Sizes, terms: Sequence[SizedTerm], probabilities: Array) -> Array:
        """The posterior quantiles of these terms' sizes, a row each, with the other sizes held.

        A variance v has nearly the likelihood of a mean square S with n degrees of freedom whose expectation is
        v + c. The exact statistics at two sizes fix n, c and S.
        """
        if not terms:
            return np.empty((0, len(probabilities)))
        at_mode, rows = self.statistics(sizes)[1], []
        for term, doubled in zip(
            terms, self.determined_if_doubled(sizes, [t.name for t in terms]), strict=True
        ):
            size = sizes[term.name]
            squares, determined = np.maximum(at_mode[term.name], 1e-9)
            # determined = n / (1 + c) at v = 1, and doubled = 4 n / (4 + c).
            ratio = np.clip(doubled / determined, 1, 3.999)
            noise = 4 * (ratio - 1) / (4 - ratio)
            freedom = determined * (1 + noise)
            total = (term.typical_size * np.exp(_GRID) / size) ** 2 + noise
            log_density = (
                _log_prior(_GRID)[0] - (freedom * np.log(total) + squares * (1 + noise) ** 2 / total) / 2
            )
            log_density[term.typical_size * np.exp(_GRID) > term.most_size] = -np.inf
            cumulative = np.cumsum(np.exp(log_density - log_density.max()))
            rows.append(
                term.typical_size * np.exp(np.interp(probabilities, cumulative / cumulative[-1], _GRID))
            )
        return np.array(rows)


def factors_on_raised(determined: float, count: int, rng: np.random.Generator) -> Array:
    """Rough posterior draws of a size over its `raised` value, where the data determine so many of its effects."""
    freedom = max(determined, 0) + _FALL
    return np.sqrt(scipy.special.chdtri(freedom, _AS_STUDENT) / rng.chisquare(freedom, count))


def _log_prior(logs: Array) -> tuple[Array, Array]:
    """The log density of ln(size / typical size), and its derivative. The mode is at 0."""
    ratio = np.exp(logs) * _RISE / _FALL
    return _RISE * logs - (_RISE + _FALL) * np.log1p(ratio), _RISE - (_RISE + _FALL) * ratio / (1 + ratio)
