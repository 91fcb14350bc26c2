from dataclasses import dataclass

import numpy as np

from ..penalty import Penalty
from .base import Columns, Pilot, Prior

LEVEL, REACH, FLOOR = 1.0, 1.5, 1.0


@dataclass(frozen=True)
class AdaptiveLaplace(Prior):
    def penalty(self, columns: Columns) -> Penalty:
        return Penalty.weighted(columns.penalized.astype(float))

    def adapt(self, penalty: Penalty, pilot: Pilot) -> Penalty:
        return penalty
