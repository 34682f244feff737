"""The sources of variation in the drain's table, as terms of the mixed model.

The tree is family > size > chip > device. A device's vector holds the departure of its table from the usual one,
row after row. Then come the coefficients of its response to each operating condition that varies. Saved fits name
these terms, so a released one must keep its pattern.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ...data.conditions import COVARIATES, OPERATING, Conditions
from ...laws.drain import KNEE, DrainLaw
from ...mixed.gaussian_process import matern
from ...mixed.terms import Term
from ...support.arrays import Array
from ...support.linalg import thin_root
from ..design import Design
from ..levels import CHIP, DEVICE, FAMILY
from ..surface.kernels import TERMS, SurfaceTerm, sites_of

SIZE, CURVE = "size", "curve"
_RESPONSE, _PARTS = "response", ("knee", "slopes")
# The degrees of freedom of Student's t, for a curve's departure from its table and for a reading's noise.
TAILS = 4.0
# Correlation lengths in x and y. A family's table has a broad part too.
_LENGTH, _BROAD = 1.5, 5.0
# How far ln V_0, ln(p - 1) and ln(a - 1) vary, relative to each other.
_KNEE_RATIOS = np.array([1.0, 2.0, 2.0])
# Shares of a pattern's variance: that of its detail, and what a smooth effect leaves out of it.
_DETAIL, _NEGLIGIBLE = 0.35, 0.05
# The typical scales of the slopes. Those of the broad part and of the family's response are fixed.
TYPICAL_SLOPES = {
    "broad": 1.3,
    FAMILY: 0.5,
    SIZE: 0.08,
    CHIP: 0.12,
    DEVICE: 0.04,
    CURVE: 0.04,
    _RESPONSE: 1.2,
}
# The knee typically varies so much less than the slopes, and sizes differ so much in their response.
_OF_KNEE, _OF_RESPONSE = 0.3, 0.2
# The smooth effects of size. They are typically so many times as large on the slopes as on ln g_m.
_SIZE_KERNELS = [TERMS[f"size: {name}"] for name in ("1/L", "curve in L", "curve in W", "surface")]
_OVER_GM = 12.0


@dataclass(frozen=True, eq=False, kw_only=True)
class DrainTerms:
    """`design` is that of the family as it was fitted."""

    law: DrainLaw
    design: Design

    @cached_property
    def operating(self) -> list[str]:
        return [name for name in OPERATING if name in self.design.levels]

    @cached_property
    def response(self) -> Array:
        """How the coefficients of one response move the table, for each unit of their condition's axis."""
        return TYPICAL_SLOPES[_RESPONSE] * np.hstack(self._roots(_LENGTH, 2 * _NEGLIGIBLE))

    @cached_property
    def size(self) -> int:
        """The length of a vector."""
        return len(self.response) + len(self.operating) * self.response.shape[1]

    @cached_property
    def patterns(self) -> dict[str, Array]:
        """The roots by which a vector varies, at any level. They are orthogonal, and together they span it."""
        responses = np.eye(self.size)[:, len(self.response) :]
        return self._parts(-1.0) | (
            {_RESPONSE: _OF_RESPONSE / TYPICAL_SLOPES[SIZE] * responses} if self.operating else {}
        )

    def curve_terms(self) -> list[Term]:
        """Those by which the descriptors of one curve depart from its device's table."""
        slopes = np.linalg.cholesky(matern(2 * (self.law.y[:, None] - self.law.y) / _LENGTH))
        roots = np.hsplit(scipy.linalg.block_diag(np.diag(_OF_KNEE * _KNEE_RATIOS), slopes), [KNEE])
        return [
            Term(name=f"{CURVE}: {part}", level=CURVE, root=root, typical_scale=TYPICAL_SLOPES[CURVE])
            for part, root in zip(_PARTS, roots, strict=True)
        ]

    def offsets(self, conditions: Conditions) -> Array:
        """How far each operating condition that varies lies from the reference, along its axis."""
        return np.array(
            [COVARIATES[name].offset(conditions, self.design.reference) for name in self.operating]
        )

    def tables(self, vectors: Array, offsets: Array) -> Array:
        """The table of each vector, at these `offsets`."""
        own, responses = np.split(vectors, [len(self.response)], axis=-1)
        responses = responses.reshape(*own.shape[:-1], len(self.operating), self.response.shape[1])
        departures = own + (offsets[..., None, :] @ responses)[..., 0, :] @ self.response.T
        return self.law.usual + departures.reshape(*departures.shape[:-1], *self.law.shape)

    def by_vector(self, by_table: Array, offsets: Array) -> Array:
        """Derivatives by a vector, from those by a table. Both have a first axis for the curves."""
        by_response = by_table @ self.response if self.operating else by_table[..., :0]
        return np.concatenate([by_table, *(each[:, None, None] * by_response for each in offsets.T)], axis=-1)

    def nested(self, level: str, devices: Sequence[Conditions]) -> list[Term]:
        """The terms by which the nodes of a level differ from their parent.

        The drain acts on one end of the channel. So devices differ by the root of their width alone.
        """
        widths = np.array(
            [(each.width or 1) * (each.multiplier or 1) for each in (self.design.reference, *devices)]
        )
        weights = np.sqrt(widths[0] / widths[1:]) if level == DEVICE else None
        parts = dict(self.patterns)
        # Chips and devices often differ in one way above all, which only their number can tell.
        for part in () if level == SIZE else _PARTS:
            parts[f"level of the {part}"], parts[part] = np.hsplit(parts[part], [1])
        return [
            Term(
                name=f"{level}: {part}",
                level=level,
                root=root,
                weights=weights,
                typical_scale=TYPICAL_SLOPES[level],
            )
            for part, root in parts.items()
            if root.size and (self.design.geometry_varies if level == SIZE else part != _RESPONSE)
        ]

    def crossed(self, sizes: Sequence[Conditions]) -> list[Term]:
        """The terms that the sizes share: the family's own table, and the smooth effects of W and L."""
        everywhere, sites = np.ones((len(sizes), 1)), sites_of(self.design, sizes)
        broad = self._padded(TYPICAL_SLOPES["broad"] * np.hstack(self._roots(_BROAD, _NEGLIGIBLE / 10)))
        fixed = np.hstack([broad, np.eye(self.size)[:, len(self.response) :]])
        terms = [
            Term(name="broad", level=SIZE, root=fixed, covariate=everywhere, typical_scale=1, fixed=True)
        ]
        for part, smooth in self._parts(_NEGLIGIBLE).items():
            own = [(f"{FAMILY}: {part}", self.patterns[part], everywhere, TYPICAL_SLOPES[FAMILY])]
            for each in self._size_kernels(part):
                features = thin_root(each(sites[:, None], sites), _NEGLIGIBLE / 25)
                own.append((f"{each.name}, {part}", smooth, features, _OVER_GM * each.typical[0]))
            terms += [
                Term(name=name, level=SIZE, root=root, covariate=covariate, typical_scale=scale)
                for name, root, covariate, scale in own
                if covariate.size and root.size
            ]
        return terms

    def size_covariance(self, part: str, scales: dict[str, float], sizes: Sequence[Conditions]) -> Array:
        """The covariance between distinct sizes of one part of their vectors, in units of its pattern."""
        sites = sites_of(self.design, sizes)
        total = scales.get(f"{SIZE}: {part}", 0.0) ** 2 * np.eye(len(sizes))
        for each in self._size_kernels(part):
            scale = scales.get(f"{each.name}, {part}", _OVER_GM * each.typical[0])
            total += scale**2 * each(sites[:, None], sites)
        return total

    def _size_kernels(self, part: str) -> list[SurfaceTerm]:
        return _SIZE_KERNELS if self.design.geometry_varies and part != _RESPONSE else []

    def _parts(self, negligible: float) -> dict[str, Array]:
        """Sizes and chips differ mostly in the leading modes of a pattern. So the rest has scales of its own."""
        found = {}
        for name, root in zip(_PARTS, self._roots(_LENGTH, negligible), strict=True):
            leading = self._roots(_LENGTH, _DETAIL)[name == "slopes"].shape[1]
            found[name], found[f"detail of the {name}"] = np.hsplit(self._padded(root), [leading])
        return found

    def _roots(self, length: float, negligible: float) -> list[Array]:
        """Matérn patterns on the rows of the knee, and on those of the slopes, with the leading modes first."""
        x, y = (axis.ravel() for axis in np.meshgrid(self.law.x, self.law.y))
        along = _leading(matern((self.law.x[:, None] - self.law.x) / length), negligible)
        knee = np.einsum("jk,xm->jxmk", np.diag(_OF_KNEE * _KNEE_RATIOS), along).reshape(
            KNEE * len(along), -1
        )
        slopes = _leading(matern(np.hypot(x[:, None] - x, y[:, None] - y) / length), negligible)
        return np.hsplit(scipy.linalg.block_diag(knee, slopes), [knee.shape[1]])

    def _padded(self, root: Array) -> Array:
        return np.pad(root, ((0, self.size - len(root)), (0, 0)))


def _leading(covariance: Array, negligible: float) -> Array:
    """A root that keeps all but this share of the variance. It does not depend on the library's choice of signs."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.cumsum(values) > negligible * values.sum()
    signs = np.sign(np.exp(np.linspace(0, 1, len(values))) @ vectors)
    return (vectors * signs * np.sqrt(np.maximum(values, 0)))[:, kept][:, ::-1]
