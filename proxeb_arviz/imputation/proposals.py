"""From a regression's prediction of a gap to the values among which the likelihood chooses."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._common.types import Array
from .codings import Coding

_CANDIDATES = 8
_NARROWING = 4.0  # How many times shorter each arc of candidates is than the one before.
_MOST_ARCS = 8
#: The shares of gaps that keep their value on the last arc, at which one is taken off or added.
_SELDOM_STAYING, _OFTEN_STAYING = 0.2, 0.5
_KNOTS_TOLL = 10.0  # In log likelihood, which normal scores must gain.
_UNSEEN = 0.5  # Added to the count of each level.
_LEVEL_PRECISION = 0.25  # Of the prior of each level's shift in log odds.
_LONGEST_STEP = 0.7  # Of Newton's method, in log odds and in the log of the sharpness.


class Offer(NamedTuple):
    """Candidates for some gaps, as (chain, candidate, gap). The first is the present value."""

    values: Array
    log_prior: Array | float


class Numbers:
    """A number that is normal given the other predictors, on its own scale or as normal scores.

    The candidates lie on an ellipse through the present value and a fresh draw, all of whose points
    are equally likely beforehand (Murray, Adams and MacKay 2010).
    """

    def __init__(self, coding: Coding, column: Array, predictors: Array):
        self.coding = coding
        self.scores = coding.scores if _prefers_scores(coding, column, predictors) else None
        #: Which of the column's features are regressed.
        self.targets = np.array([int(self.scores is not None)])
        self.offers = 1  # In one round. After the whole ellipse, each is a shorter arc.

    def _values(self, targets: Array) -> Array:
        if self.scores is not None:
            return self.scores.inverse(targets)
        return self.coding.mean + self.coding.sd * targets

    def offer(
        self, present: Array, expected: Array, sd: Array, turn: int, rng: np.random.Generator
    ) -> Offer:
        expected = expected[..., 0]
        residual = self.coding(present)[..., self.targets[0]] - expected
        fresh = sd * rng.standard_normal(residual.shape)
        steps = np.arange(_CANDIDATES)  # Along an arc, on which the present value may be anywhere.
        steps[rng.integers(_CANDIDATES) + 1 :] -= _CANDIDATES
        angles = 2 * np.pi / _CANDIDATES / _NARROWING**turn * steps[:, None]
        moved = residual[:, None] * np.cos(angles) + fresh[:, None] * np.sin(angles)
        return Offer(self._values(expected[:, None] + moved), 0.0)

    def tune(self, staying: float) -> None:
        """Add a shorter arc if the likelihood is so sharp that this share kept their values."""
        change = int(staying > _OFTEN_STAYING) - int(staying < _SELDOM_STAYING)
        self.offers = min(max(self.offers + change, 1), _MOST_ARCS)

    def quantiles(self, expected: Array, sd: Array, uniforms: Array) -> Array:
        return self._values(expected[..., 0] + sd * special.ndtri(uniforms))


def _prefers_scores(coding: Coding, column: Array, predictors: Array) -> bool:
    """Whether a column is much likelier if its normal scores are regressed, and not itself."""
    if coding.scores is None:
        return False
    targets = coding(column)
    ridge = np.eye(predictors.shape[1])
    effects = np.linalg.solve(predictors.T @ predictors + ridge, predictors.T @ targets)
    of_values, of_scores = np.std(targets - predictors @ effects, axis=0)
    gain = len(column) * np.log(of_values * coding.sd[0] / of_scores)
    return bool(gain + coding.scores.log_slope(column).sum() > _KNOTS_TOLL)


class Levels:
    """A column that takes one of a few values, with the chances of a multinomial logit.

    A linear regression of its features gives the log odds, as in discriminant analysis. That is too
    sure if the predictors are far from normal. So a sharpness that multiplies the log odds, and a
    shift for each level, are fitted to the column, and drawn from their normal approximation.
    """

    offers = 1  # In one round.

    def __init__(self, coding: Coding, chains: int):
        assert coding.support is not None
        self.coding = coding
        self.support = coding.support
        self.features = coding(self.support)
        self.targets = np.arange(coding.width)
        self.best = np.zeros((chains, 1 + len(self.support)))  # The log sharpness, and the shifts.
        self.slopes = np.zeros((chains, coding.width, len(self.support)))
        self.intercepts = np.zeros((chains, 1, len(self.support)))

    def update(
        self, values: Array, expected: Array, weights: Array, rng: np.random.Generator | None
    ) -> None:
        """Fit the log odds to every unit's value and its regression's prediction."""
        places = self.coding.places(values)
        is_level = np.eye(len(self.support))[places]
        counts = weights @ is_level + _UNSEEN
        shares = counts / counts.sum(axis=1, keepdims=True)
        slopes, intercepts = self._discriminant(self.features[places] - expected, shares, weights)
        log_shares = np.log(shares)[:, None]

        def scaled(parameters: Array) -> tuple[Array, Array]:
            return np.exp(parameters[:, :1, None]), log_shares + parameters[:, None, 1:]

        sharpness, shifts = scaled(self.best)
        evidence = sharpness * (expected @ slopes + intercepts)
        gradient, information = _derivatives(evidence, shifts, is_level, weights)
        precision = np.append(1.0, np.full(len(self.support), _LEVEL_PRECISION))
        gradient -= precision * self.best
        information += np.diag(precision)
        noise = np.zeros(self.best.shape) if rng is None else rng.standard_normal(self.best.shape)
        pulls = np.dstack([gradient, np.linalg.cholesky(information) @ noise[..., None]])
        step, scatter = np.linalg.solve(information, pulls).transpose(2, 0, 1)
        self.best += step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        sharpness, shifts = scaled(self.best + scatter)
        self.slopes = sharpness * slopes
        self.intercepts = sharpness * intercepts + shifts

    def _discriminant(self, residuals: Array, shares: Array, weights: Array) -> tuple[Array, Array]:
        """Each level's log density given the predictors, over that without them.

        It is linear in the regression's prediction, with these slopes and intercepts.
        """
        rounding = np.eye(self.coding.width) / weights.sum()
        left = residuals.swapaxes(1, 2) @ (residuals * weights[:, None]) / weights.sum()
        centred = self.features.T - (shares @ self.features)[..., None]
        whole = (centred * shares[:, None]) @ centred.swapaxes(1, 2)
        slopes = np.linalg.solve(left + rounding, self.features.T[None])
        given = np.sum(self.features.T * slopes, axis=1, keepdims=True)
        alone = np.sum(centred * np.linalg.solve(whole + rounding, centred), axis=1, keepdims=True)
        return slopes, (alone - given) / 2

    def offer(
        self, present: Array, expected: Array, sd: Array, turn: int, rng: np.random.Generator
    ) -> Offer:
        count = len(self.support)
        levels = (self.coding.places(present)[:, None] + np.arange(count)[:, None]) % count
        return Offer(self.support[levels], np.take_along_axis(self._log_odds(expected), levels, 1))

    def _log_odds(self, expected: Array) -> Array:
        return (expected @ self.slopes + self.intercepts).swapaxes(1, 2)

    def tune(self, staying: float) -> None:
        """Every level is always offered."""

    def quantiles(self, expected: Array, sd: Array, uniforms: Array) -> Array:
        return self.support[chosen(self._log_odds(expected), uniforms)]


def _derivatives(
    evidence: Array, shifts: Array, is_level: Array, weights: Array
) -> tuple[Array, Array]:
    """A multinomial logit's gradient and information, in the log sharpness and then the shifts."""
    chances = special.softmax(evidence + shifts, axis=-1)
    evidence = evidence - np.sum(chances * evidence, axis=-1, keepdims=True)
    chains, _, count = chances.shape
    gradient = np.empty((chains, 1 + count))
    gradient[:, 0] = np.sum(weights @ (is_level * evidence), axis=1)
    gradient[:, 1:] = weights @ (is_level - chances)
    information = np.empty((chains, 1 + count, 1 + count))
    information[:, 0, 0] = np.sum(weights @ (chances * evidence**2), axis=1)
    information[:, 0, 1:] = information[:, 1:, 0] = weights @ (chances * evidence)
    together = chances.swapaxes(1, 2) @ (chances * weights[:, None])
    information[:, 1:, 1:] = (weights @ chances)[..., None] * np.eye(count) - together
    return gradient, information


def chosen(log_weights: Array, uniforms: Array) -> Array:
    """Choose a candidate for each chain and gap, in proportion to its weight."""
    totals = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
    return (totals[:, :-1] <= (uniforms * totals[:, -1])[:, None]).sum(axis=1)
