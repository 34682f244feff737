"""Effects within a chip that its devices share with those of other chips: of position, or of measuring order."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import fdtrc

from ...mixed.reduction import LeafEstimates
from ...mixed.terms import Term
from ...support.arrays import Array, Index
from ...support.linalg import diagonals
from ..levels import DEVICE, GROUP
from .outliers import spread_within
from .own_estimates import own_estimates
from .pooling import PooledFamily

# Each test's rate of false alarms for a family. Half of it goes to V_GS, which shows most such effects.
_FALSE_ALARM = 0.02
# Once position matters, it is modelled in each parameter whose test gives less than this.
_MODELLED = 0.05
_MOST_POSITIONS = 24
_FEWEST_FREEDOM = 3
# The prior SD of the effects, over the rms of their estimates. It is so wide that it hardly shrinks them.
_WIDE = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """For each parameter, the p-value of an F test and the coefficients."""

    p_values: Array
    coefficients: list[Array]

    @property
    def shares(self) -> Array:
        count = len(self.p_values) - 1
        return np.append(np.full(count, 0.5 / count), 0.5)

    @property
    def clearest(self) -> int | None:
        """The parameter that shows the effect most clearly, if any shows it."""
        k = int(np.argmin(self.p_values / self.shares))
        return k if self.p_values[k] < _FALSE_ALARM * self.shares[k] else None


@dataclass(frozen=True, eq=False, kw_only=True)
class WithinGroups:
    """The devices' own estimates, to be compared among those of one chip and size. Outliers have no weight."""

    values: Array
    weights: Array
    group: Index
    names: list[str]

    @classmethod
    def of(cls, pooled: PooledFamily, of_sweeps: LeafEstimates) -> "WithinGroups":
        tree, own, ordinary = (
            pooled.tree,
            own_estimates(pooled, of_sweeps, np.zeros((pooled.law.size,) * 2)),
            ~pooled.outliers,
        )
        variances, factor = diagonals(own.errors.covariances(tree, GROUP)), pooled.mismatch[:, None]
        group = tree.owners(GROUP, DEVICE)
        kept = np.unique(group[ordinary], return_inverse=True)[1]
        freedom = max(len(kept) - int(kept.max()) - 1, 1)
        spread = spread_within(
            (own.devices / factor)[ordinary], (variances / factor**2)[ordinary], kept, freedom
        )
        return cls(
            values=own.devices,
            weights=ordinary[:, None] / (variances + spread * factor**2),
            group=group,
            names=[pooled.records[rows[0]].device for rows in tree.groups(DEVICE)],
        )

    def regress(self, design: Array) -> Regression:
        """Test `design`, which has a row for each device, beside a mean for each group."""
        kept = self.weights[:, 0] > 0
        group = np.unique(self.group[kept], return_inverse=True)[1]
        p_values, coefficients = np.ones(self.values.shape[1]), []
        for k in range(self.values.shape[1]):
            columns, weight = np.column_stack([self.values[:, k], design])[kept], self.weights[kept, k]
            means = np.array([np.bincount(group, weight * column) for column in columns.T]).T
            within = (columns - (means / np.bincount(group, weight)[:, None])[group]) * np.sqrt(weight)[
                :, None
            ]
            within[:, 1:][np.abs(within[:, 1:]) < 1e-9 * np.sqrt(weight)[:, None]] = 0
            found, _, rank, _ = np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=1e-8)
            explained = np.sum((within[:, 1:] @ found) ** 2)
            left, freedom = np.sum(within[:, 0] ** 2) - explained, len(group) - group.max() - 1 - rank
            if rank and freedom >= _FEWEST_FREEDOM and left > 0:
                p_values[k] = fdtrc(rank, freedom, explained / rank / (left / freedom))
            coefficients.append(found)
        return Regression(p_values=p_values, coefficients=coefficients)

    @property
    def positions(self) -> tuple[list[str], Array]:
        """The positions, and a column that marks the devices at each. Serial numbers are no positions."""
        names, position = np.unique(self.names, return_inverse=True)
        if len(names) > _MOST_POSITIONS:
            return [], np.empty((len(position), 0))
        return names.tolist(), np.eye(len(names))[position]

    def position_terms(self) -> list[Term]:
        (names, marks), axes = self.positions, np.eye(self.values.shape[1])
        found = self.regress(marks)
        if found.clearest is None:
            return []
        contrasts = marks @ scipy.linalg.helmert(len(names)).T
        return [
            Term(
                name=f"position {k}",
                level=DEVICE,
                root=axes[:, [k]],
                covariate=contrasts,
                typical_scale=_WIDE * found.coefficients[k].std(),
            )
            for k in np.argsort(found.p_values / found.shares)[: _MOST_POSITIONS // (len(names) - 1)]
            if found.p_values[k] < _MODELLED
        ]
