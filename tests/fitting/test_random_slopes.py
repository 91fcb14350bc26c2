"""Random slopes, from the formula to files, predictions and the warning that asks for them."""

import numpy as np
import pandas as pd
import pytest
from slips import assert_refused
from support import MCSES, assert_same_posterior, beta, codes, fit, mcse

import proxeb_arviz as pe
from simulations.calibration.families import SLOPES, smallest_pvalue

FORMULA = "y ~ time + dose + (1 + time | id)"


def visits(slope_sd=0.6, people=30, seed=0):
    """Six visits for each person, in a shuffled order."""
    rng = np.random.default_rng(seed)
    person, time = np.divmod(rng.permutation(6 * people), 6)
    level, trend = rng.normal(size=(2, people))
    frame = pd.DataFrame({"id": person, "time": 1.0 * time, "dose": rng.normal(size=len(time))})
    own = level[person] + slope_sd * (0.5 * level + trend)[person] * time
    return frame.assign(y=time + frame["dose"] + own + rng.normal(size=len(time)))


FRAME = visits()


@pytest.fixture(scope="module")
def sloped():
    return fit(FORMULA, FRAME, unpenalized=["time", "dose"], draws=2000)


@pytest.mark.slow
def test_the_effects_and_their_errors_are_those_of_generalised_least_squares(sloped):
    """Given each draw's covariance and sigma, the coefficients are normal with known moments."""
    drawn = sloped.posterior.isel(draw=slice(None, None, 20))
    X = np.column_stack([np.ones(len(FRAME)), FRAME[["time", "dose"]]])
    same = np.equal.outer(*[FRAME["id"].to_numpy()] * 2)
    scores = np.empty((4, 100, 2))
    for chain, draw in np.ndindex(4, 100):
        one = drawn.isel(chain=chain, draw=draw)
        sd, correlation = one["random_sd"].values, one["random_correlation"].item()
        covariance = np.outer(sd, sd) * [[1, correlation], [correlation, 1]]
        V = same * (X[:, :2] @ covariance @ X[:, :2].T) + one["sigma"].item() ** 2 * np.eye(len(X))
        weighted = np.linalg.solve(V, X)
        variance = np.linalg.inv(X.T @ weighted)
        mean = variance @ weighted.T @ FRAME["y"]
        scores[chain, draw] = (one["beta"].values - mean[1:]) / np.sqrt(variance.diagonal()[1:])
    moments = np.concatenate([scores, scores**2 - 1], axis=-1)
    assert (np.abs(moments.mean(axis=(0, 1))) < MCSES * mcse(moments)).all()


@pytest.mark.thorough
def test_the_answer_does_not_depend_on_where_time_has_its_zero(sloped):
    years = FRAME.assign(time=FRAME["time"] + 2000)
    assert_same_posterior(sloped, fit(FORMULA, years, unpenalized=["time", "dose"], draws=2000))


@pytest.mark.parametrize(
    ("term", "sources", "pairs"),
    [
        ("(time | id)", ["id", "time|id"], 1),
        ("(time || id)", ["id", "time|id"], 0),
        ("(0 + time | id)", ["time|id"], 0),
        ("(time - 1 | id) + (1 | id)", ["id", "time|id"], 0),
        ("(time + dose | id)", ["id", "time|id", "dose|id"], 3),
    ],
)
def test_a_term_means_what_it_does_in_lme4(term, sources, pairs):
    drawn = fit(f"y ~ time + dose + {term}", FRAME, draws=20).posterior
    assert drawn["source"].values.tolist() == sources
    assert drawn.sizes.get("pair", 0) == pairs


def test_a_known_person_has_their_own_line_and_a_new_one_fans_out(sloped):
    new = pd.DataFrame({"id": [3, 3, 99, 99], "time": [0.0, 5.0, 0.0, 5.0], "dose": 0.0})
    mu = pe.predict(sloped, new)["mu"].values
    drawn = sloped.posterior
    shared = beta(sloped)[..., 0]
    own = drawn["cluster_effect"].sel(cluster="time|id[3]").values
    np.testing.assert_allclose((mu[..., 1] - mu[..., 0]) / 5, shared + own, atol=1e-9)
    z = ((mu[..., 3] - mu[..., 2]) / 5 - shared) / drawn["random_sd"].sel(source="time|id").values
    assert abs(np.mean(z**2) - 1) < MCSES * np.sqrt(2 / z.size)


def test_a_fit_is_saved_extended_and_reported(sloped, tmp_path):
    loaded = pe.load(pe.save(sloped, tmp_path / "slopes.nc"))
    longer, direct = pe.extend(loaded, 100), pe.extend(sloped, 100)
    np.testing.assert_allclose(beta(longer), beta(direct))
    assert longer.posterior["random_correlation"].shape == (4, 2100, 1)
    pe.report(longer, tmp_path / "slopes.html")
    assert "a slope on time for each of the 30" in (tmp_path / "slopes.html").read_text("utf-8")


def test_a_slope_that_varies_is_refused_with_advice_that_works():
    untold = assert_refused(
        "random_slopes", r"Write \(1 \+ time \| id\)", FRAME, "y", clusters="id"
    )
    assert "random_slopes" in codes(untold)
    assert "random_slopes" not in codes(fit(FORMULA, FRAME))
    assert "random_slopes" not in codes(fit(visits(slope_sd=0), "y", clusters="id"))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("(age | id)", "needs the column 'age'"),
        ("(log(time) | id)", "a slope is the name of a column"),
        ("(0 | id)", "needs an intercept or a slope"),
        ("(time | id) + (dose | id)", "both have the effect"),
        ("(k | id)", "constant"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_refused(term, message):
    with pytest.raises(pe.InputError, match=message):
        fit(f"y ~ time + {term}", FRAME.assign(k=1.0))


@pytest.mark.thorough
@pytest.mark.parametrize("case", [SLOPES[0], SLOPES[4]], ids=str)
def test_the_sampler_is_calibrated(case):
    *model, related = case
    assert smallest_pvalue(*model, 60, 100, related) > 1e-4
