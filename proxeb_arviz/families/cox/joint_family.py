"""What the two forms of the Cox model that take tied events jointly have in common."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._common.doubt import Doubt
from ..._common.types import Array
from ...model.design import Design
from ...model.family.assessment import Fitted
from ...model.family.expansion import LEAST_WEIGHT
from ...model.family.metrics import Metric, Objective, Predicted, calibration_slope
from ...model.family.rowwise import Routines
from ...model.state import State
from ...model.tall.total_energy import Mapper
from .family import Cox
from .joint import Energy, chain_routines, evaluated

_STEP = 1e-4  # Of a calibration slope, over which the energy's curvature is measured.


@dataclass(frozen=True)
class JointCox(Cox):
    """The first, rough fits and the test for any signal still follow Efron's rule."""

    @abstractmethod
    def joint_energy(self, design: Design) -> Energy:
        """Bind minus the log likelihood to scratch space of its own."""

    def energy(self, design: Design, linear: Array) -> float:
        value, _ = evaluated(self.joint_energy(design), linear)
        return value

    def total_energy(self, design: Design, mapper: Mapper) -> None:
        """The partial likelihood is not this one."""

    def working_rows(self, design: Design, linear: Array, newton: bool) -> tuple[Array, Array]:
        energy = self.joint_energy(design)
        _, slopes = evaluated(energy, linear)
        weights = energy.curvature + LEAST_WEIGHT * np.abs(slopes) + 1e-10
        return weights, linear - slopes / weights

    def compiled(self, design: Design, state: State, anchor: Array) -> Routines:
        return chain_routines(self.joint_energy(design), state, anchor)

    def metrics(self, design: Design, predicted: Predicted) -> dict[str, Metric]:
        """Efron's rule would take right predictions for too extreme, so this likelihood judges."""
        net = predicted.linear - design.row_offsets

        def deviance(factors: Array) -> float:
            resampled = design.resampled(factors)
            return 2 * self.energy(resampled, net) / float(resampled.row_weights @ self.event)

        def regression(x: Array, factors: Array) -> Objective:
            energy = self.joint_energy(design.resampled(factors))

            def objective(slope: Array) -> tuple[float, Array, Array]:
                value, here = evaluated(energy, slope[0] * x)
                _, nearby = evaluated(energy, (slope[0] + _STEP) * x)
                return value, np.array([here @ x]), np.array([[(nearby - here) @ x / _STEP]])

            return objective

        slope = calibration_slope(net, regression, np.zeros(0))
        return super().metrics(design, predicted) | {
            "deviance": deviance,
            "calibration_slope": slope,
        }

    def doubts(self, fitted: Fitted, selected: Callable[[], Array]) -> Iterable[Doubt]:
        """The test of proportional hazards rests on Efron's rule, and would cry wolf here."""
        return ()
