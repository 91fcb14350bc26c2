from dataclasses import dataclass
from typing import Any

import numpy as np

from ..penalty import Penalty
from .base import Columns, Prior


@dataclass(frozen=True)
class GroupLaplace(Prior):
    """The group lasso prior, exp(-theta sum_g sqrt(size_g) |b_g|_2).

    Parameters
    ----------
    groups : mapping, sequence or "factors"
        ``{"group": [columns]}``, a list of lists of columns, or a group label for each column.
        A categorical column's name stands for its indicators, and ``"factors"`` makes a group of
        each such column. Columns left out, and unpenalised ones, stand alone.
    """

    groups: Any

    def penalty(self, columns: Columns) -> Penalty:
        group = columns.partition(self.groups)
        group = np.where(columns.penalized, group, group.max() + 1 + np.arange(len(group)))
        return Penalty.weighted(np.sqrt(np.bincount(group)[group]) * columns.penalized, group)
