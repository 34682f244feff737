"""Effects within a chip that its devices share with those of other chips: of position, or of measuring order."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import fdtrc

from ...laws.parameters import GM_PARAMETERS, SIZE
from ...mixed.reduction import SweepEstimates
from ...mixed.tree import DEVICE, GROUP
from ...support.arrays import Array, Index
from .outliers import spread_within
from .own_estimates import own_estimates
from .pooling import PooledFamily

# Each test's rate of false alarms for a family. Half of it goes to V_GS, which shows most such effects.
_FALSE_ALARM = 0.02
_SHARES = np.append(np.full(len(GM_PARAMETERS), 0.5 / len(GM_PARAMETERS)), 0.5)
# Once position matters, it is modelled in each parameter whose test gives less than this.
_MODELLED = 0.05
_MOST_POSITIONS = 24
_FEWEST_FREEDOM = 3
# The prior SD of the effects, over the rms of their estimates. It is so wide that it hardly shrinks them.
_WIDE = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """For each parameter, the p-value of an F test and the coefficients."""

    chances: Array
    coefficients: list[Array]

    @property
    def clearest(self) -> int | None:
        """The parameter that shows the effect most clearly, if any shows it."""
        k = int(np.argmin(self.chances / _SHARES))
        return k if self.chances[k] < _FALSE_ALARM * _SHARES[k] else None


@dataclass(frozen=True, eq=False, kw_only=True)
class WithinGroups:
    """The devices' own estimates, to be compared among those of one chip and size. Strays have no weight."""

    values: Array
    weights: Array
    group: Index
    names: list[str]

    @classmethod
    def of(cls, pooled: PooledFamily, of_sweeps: SweepEstimates) -> "WithinGroups":
        tree, own, ordinary = (
            pooled.tree,
            own_estimates(pooled, of_sweeps, np.zeros((SIZE, SIZE))),
            ~pooled.strays,
        )
        variances, factor = own.errors.variances(tree, GROUP), pooled.mismatch[:, None]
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
        chances, coefficients = np.ones(SIZE), []
        for k in range(SIZE):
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
                chances[k] = fdtrc(rank, freedom, explained / rank / (left / freedom))
            coefficients.append(found)
        return Regression(chances=chances, coefficients=coefficients)

    @property
    def positions(self) -> tuple[list[str], Array]:
        """The positions, and a column that marks the devices at each. Serial numbers are no positions."""
        names, position = np.unique(self.names, return_inverse=True)
        if len(names) > _MOST_POSITIONS:
            return [], np.empty((len(position), 0))
        return names.tolist(), np.eye(len(names))[position]

    def position_columns(self) -> Array:
        """For each device, how standard normal effects move its parameters. Over the positions they sum to zero."""
        names, marks = self.positions
        found, blocks = self.regress(marks), [np.empty((len(marks), SIZE, 0))]
        if found.clearest is not None:
            contrasts = marks @ scipy.linalg.helmert(len(names)).T
            # Each column slows the sampler, so with many positions only the clearest parameters get theirs.
            for k in np.argsort(found.chances / _SHARES)[: _MOST_POSITIONS // (len(names) - 1)]:
                if found.chances[k] < _MODELLED:
                    blocks.append(
                        _WIDE * found.coefficients[k].std() * np.eye(SIZE)[k, :, None] * contrasts[:, None]
                    )
        return np.concatenate(blocks, axis=2)
