"""The effect of a device's position: its name on the chip, such as Q1, which recurs on other chips."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...mixed.reduction import LeafEstimates
from ...mixed.scale_problem import ScaleProblem
from ...mixed.scales import spread_within
from ...mixed.terms import Term
from ...mixed.tree import Tree
from ...support.arrays import Array, Index, Mask
from ...support.linalg import diagonals
from ..levels import DEVICE, FAMILY, GROUP, POSITION
from .own_estimates import own_estimates
from .pooling import PooledFamily

# More names than this are serial numbers. It also limits the crossed columns, each of which slows the sampler.
_MOST_POSITIONS = 24
# As shares of the SD within chips: the typical scale of position, and one that would change no mismatch by 5 %.
_TYPICAL, _NEGLIGIBLE = 0.05, 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class WithinGroups:
    """The devices' own estimates with their error `variances`, to be compared among those of one group.

    `spread` is the SD of `ordinary` devices about their group's mean, errors included, and `mismatch` each one's
    factor on it.
    """

    values: Array
    variances: Array
    ordinary: Mask
    spread: Array
    mismatch: Array
    group: Index
    names: list[str]

    @classmethod
    def of(cls, pooled: PooledFamily, of_sweeps: LeafEstimates) -> "WithinGroups":
        tree, ordinary = pooled.tree, ~pooled.outliers
        own = own_estimates(pooled, of_sweeps, np.zeros((pooled.law.size,) * 2))
        variances, factor = diagonals(own.errors.covariances(tree, GROUP)), pooled.mismatch[:, None]
        group = tree.owners(GROUP, DEVICE)
        kept = np.unique(group[ordinary], return_inverse=True)[1]
        freedom = max(len(kept) - int(kept.max()) - 1, 1)
        spread = spread_within(
            (own.devices / factor)[ordinary], (variances / factor**2)[ordinary], kept, freedom
        )
        return cls(
            values=own.devices,
            variances=variances,
            ordinary=ordinary,
            mismatch=pooled.mismatch,
            spread=np.sqrt(spread + np.median(variances / factor**2, axis=0)),
            group=group,
            names=[pooled.records[rows[0]].device for rows in tree.groups(DEVICE)],
        )

    @property
    def positions(self) -> tuple[list[str], Array]:
        """The positions, and a column that marks the devices at each."""
        names, position = np.unique(self.names, return_inverse=True)
        if len(names) > _MOST_POSITIONS:
            return [], np.empty((len(position), 0))
        return names.tolist(), np.eye(len(names))[position]

    def position_terms(self) -> list[Term]:
        """A crossed term for each parameter, at its scale's posterior median. Its effects sum to zero.

        A negligible term stays within the mismatch. So do the least ones, where there are too many columns for all.
        """
        (names, marks), axes = self.positions, np.eye(len(self.spread))
        if len(names) < 2:
            return []
        contrasts = marks @ scipy.linalg.helmert(len(names)).T
        shares = np.array([self._relative_scale(k, contrasts) for k in range(len(axes))])
        return [
            Term(
                name=f"{POSITION} {k}",
                level=DEVICE,
                root=axes[:, [k]],
                covariate=contrasts,
                typical_scale=shares[k] * self.spread[k],
                fixed=True,
            )
            for k in np.argsort(-shares)[: _MOST_POSITIONS // (len(names) - 1)]
            if shares[k] > _NEGLIGIBLE
        ]

    def _relative_scale(self, k: int, contrasts: Array) -> float:
        """That of one parameter, from a mixed model of its values in units of `spread`."""
        tree = Tree.from_labels(FAMILY, {GROUP: self.group.tolist(), DEVICE: range(len(self.group))})
        values, one = self.values[:, k] / self.spread[k], np.ones((1, 1))
        values -= np.array([np.median(values[rows]) for rows in tree.groups(GROUP)])[self.group]
        information = self.ordinary / self.variances[:, k] * self.spread[k] ** 2
        terms = [
            Term(name=GROUP, level=GROUP, root=one, typical_scale=100.0, fixed=True),
            Term(name=DEVICE, level=DEVICE, root=one, typical_scale=1.0, weights=self.mismatch),
            Term(name=POSITION, level=DEVICE, root=one, typical_scale=_TYPICAL, covariate=contrasts),
        ]
        problem = ScaleProblem(
            tree=tree,
            terms=terms,
            information=information[:, None, None],
            score=(information * values)[:, None, None],
        ).uncrossed()
        return float(np.median(problem.posterior(problem.most_probable({}))[POSITION]))
