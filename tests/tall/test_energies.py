"""The energy of many points at once, and its derivatives, against each row's own density."""

import numpy as np
import pytest
from scipy import sparse
from support import fit
from tall_data import FAMILIES, tall

import proxeb_arviz as pe
from proxeb_arviz.inference.tall.correction import systematic_resample
from proxeb_arviz.inference.tall.newton import point_of
from proxeb_arviz.results.container import read_fit

pytestmark = pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")


def energy_and_point(family, form):
    X, y, given = tall(family, 2500)
    weights = "sampling_weights" if form == "surveyed" else "weights"
    given[weights] = 1.0 + np.arange(len(y)) % 3
    if form == "sparse":
        X = sparse.csr_array(np.where(np.median(X, axis=0) < X, X - X.mean(axis=0), 0))
        given.pop("strata", None)
    quick = {"draws": 2, "tune": 0, "chains": 1, "theta": 1.0, "sampler": pe.Gibbs("coordinate")}
    fitted = read_fit(fit(X, y, **given, **quick, accept=["sampling_weights", "repeated_events"]))
    likelihood = fitted.model.likelihood
    energy = likelihood.total_energy(fitted.model.design, map)
    return energy, point_of(energy, likelihood, fitted.mode, fitted.estimate.intercept)


def by_each_row(energy, point):
    """Minus the log likelihood, as predictions and the sampler of the rows work it out."""
    design = energy.design
    b, (centred_intercept,), own = np.split(point, [4, 5])
    family = energy.family.with_own_values(np.exp(own))
    linear = design.X @ design.placement.expand(b) + centred_intercept - energy.columns.centres @ b
    if family.absorbs_intercept:
        return family.energy(design, linear)
    whole = (linear + design.offset)[None, None]
    return -design.row_counts @ family.log_density(design.y, whole, design.precision, {})[0, 0]


@pytest.mark.parametrize("form", ["dense", "sparse", "surveyed"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_energy_and_its_derivatives_are_those_of_the_rows(family, form):
    energy, point = energy_and_point(family, form)
    moves = np.random.default_rng(0).normal(0, 0.05, (3, len(point)))
    found = energy.values(point + moves) - energy.values(point[None])
    expected = [by_each_row(energy, point + move) - by_each_row(energy, point) for move in moves]
    np.testing.assert_allclose(found, expected, rtol=1e-8)

    _, gradient, hessian = energy.derivatives(point + moves[0])
    for move in moves[1:]:
        below, at, above = (
            by_each_row(energy, point + moves[0] + t * move) for t in (-0.01, 0, 0.01)
        )
        assert gradient @ move == pytest.approx((above - below) / 0.02, rel=1e-3)
        assert move @ hessian @ move == pytest.approx((above + below - 2 * at) / 1e-4, rel=1e-3)


def test_resampling_keeps_the_order_and_gives_each_draw_its_share():
    rng = np.random.default_rng(0)
    log_weights = np.append(rng.normal(size=200), [-np.inf, -np.inf])
    chosen = systematic_resample(log_weights, 500, rng)
    shares = 500 * np.exp(log_weights) / np.exp(log_weights).sum()
    assert (np.diff(chosen) >= 0).all()
    assert np.abs(np.bincount(chosen, minlength=202) - shares).max() < 1
    assert chosen.max() < 200
