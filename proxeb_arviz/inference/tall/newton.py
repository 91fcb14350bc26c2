"""Newton's method, in which each step is one pass over the rows."""

from dataclasses import replace

import numpy as np

from ..._common.types import Array
from ...model.model import Model
from ...model.tall.total_energy import Expandable, TotalEnergy
from ..mode import Mode, find_mode
from .expansion import Expansion

#: The length of a last step, in posterior sds: for an anchor, and for a mode. The error that is
#: left is far below its square.
NEAR, AT_THE_MODE = 0.5, 1e-3
_MOST_PASSES = 25
_LONGEST_OWN_STEP = 1.0  # In the log of one of the family's own parameters.
_ROUNDING = 1e-12  # Of the energy, as a share of it.


def nuisance_of(model: Model, own: Array) -> Array:
    """The places in a point of any intercept, and of the own parameters that are marked."""
    has_intercept = model.design.intercept and not model.likelihood.absorbs_intercept
    return len(model.prior.weight) + np.flatnonzero(np.append(has_intercept, own))


def point_of(energy: TotalEnergy, family: Expandable, b: Array, intercept: float) -> Array:
    centred_intercept = intercept + energy.columns.centres @ b
    return np.concatenate([b, [centred_intercept], np.log(family.own_values())])


def newton(expansion: Expansion, model: Model, tolerance: float) -> tuple[Expansion, Mode]:
    """Move the anchor to the mode under the model's penalty and constraints, which it must meet.

    Each step goes to the mode of the last expansion, and is halved if the energy does not fall.
    """
    iterations = 0
    goal = None
    for _ in range(_MOST_PASSES):
        if goal is None:
            posterior = expansion.standing_in(model).posterior
            mode = find_mode(posterior, expansion.anchor[: expansion.p])
            iterations += mode.iterations
            goal = expansion.completed(mode.b)
            step = goal - expansion.anchor
            if abs(step @ expansion.derivatives.hessian @ step) < tolerance**2:
                return expansion, mode._replace(iterations=iterations)
            own_step = np.abs(step[expansion.p + 1 :]).max(initial=_LONGEST_OWN_STEP)
            goal = expansion.anchor + step * (_LONGEST_OWN_STEP / own_step)

        trial = Expansion.at(expansion.energy, goal, expansion.nuisance)
        # The posterior's energy is its prior's, plus that of the old expansion.
        old, new = (
            at.derivatives.value
            + posterior.energy(at.anchor[: at.p])
            - expansion.marginal_energy(at.anchor[: at.p])
            for at in (expansion, trial)
        )
        if trial.is_finite and new <= old + _ROUNDING * abs(old):
            expansion, goal = trial, None
        else:
            goal = (goal + expansion.anchor) / 2
    return expansion, mode._replace(iterations=iterations, converged=False)


def mode_given_scalars(expansion: Expansion, model: Model, b: Array) -> tuple[Expansion, Mode]:
    """Find the MAP from b, with the family's own parameters held as the model has them."""
    family: Expandable = model.likelihood  # type: ignore[assignment]
    held = replace(expansion, nuisance=nuisance_of(model, np.zeros(0, bool)))
    if len(held.nuisance) < len(expansion.nuisance):
        point = expansion.completed(b)
        point[expansion.p + 1 :] = np.log(family.own_values())
        held = Expansion.at(expansion.energy, point, held.nuisance)
    return newton(held, model, AT_THE_MODE)
