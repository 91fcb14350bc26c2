import json
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import sparse, stats
from support import MCSES, chosen, codes, fit, regression

import proxeb_arviz as pe
from proxeb_arviz._common.refusal import REFUSALS
from proxeb_arviz.model import design as statistics
from simulations import faults, findings

X, Y = regression(200)
BARE = {"theta": 1, "draws": 1, "tune": 0, "chains": 1, "sampler": pe.Gibbs("coordinate")}


def quietly(*data, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pe.ProxEBWarning)
        return fit(*data, **settings)


def recorded(*data, **settings):
    bare = BARE | {"sampler": "gibbs"} if "prior" in settings else BARE
    idata = quietly(*data, accept=sorted(REFUSALS), **bare | settings)
    return {record["code"] for record in json.loads(idata.attrs["data_findings"])}


@pytest.mark.parametrize("fault", faults.FAULTY)
@pytest.mark.slow
def test_fit_mends_refuses_or_warns_of_each_fault_and_still_says_so_after_a_reload(fault, tmp_path):
    code, make = faults.FAULTY[fault]
    if code == "wide":
        make = faults.study1(150, 2500, prior=pe.Laplace())
    X, y, settings, *_ = *make(np.random.default_rng(0)), {}
    idata, warned = findings.warned(X, y, settings)
    assert code in warned
    if idata is None:
        idata = quietly(X, y, accept=sorted(REFUSALS), **settings)
    loaded = pe.load(pe.save(idata, tmp_path / "fit.nc"))
    assert code in {*codes(loaded), *chosen(loaded)}


@pytest.mark.thorough
def test_sound_data_seldom_bring_a_warning():
    kinds = [make for name, make in faults.SOUND.items() if "Study" not in name]
    alarms = []
    for seed in range(6):
        for make in kinds:
            X, y, *settings = make(np.random.default_rng(seed))
            alarms.append(bool(recorded(X, y, **(settings or [{}])[0]) - {"data"}))
    assert np.mean(alarms) <= 0.05


def test_diabetes_brings_no_warning():
    for scaled in (True, False):
        assert findings.warned(*pe.datasets.load_diabetes(scaled))[1] == set()


@pytest.mark.parametrize(
    ("column", "code"),
    [
        (X["c1"], -999),
        (X["c1"], 9999),
        (X["c1"].astype(np.float32), -999.9),
        (X.index % 5 + 1, 9),
        (X.index % 2, 99),
        (X.index % 60 + 18, -1),
    ],
)
def test_a_missing_code_is_named_with_its_column_and_rows(column, code):
    frame = X.assign(c4=np.where(X.index % 70 == 3, code, column)).set_axis(X.index + 100)
    with pytest.raises(pe.InputError) as caught:
        fit(frame, Y.to_numpy(), **BARE)
    assert f"value {code} in column 'c4', rows 103, 173, 243" in str(caught.value)


def test_a_missing_code_in_the_response_is_named():
    found = pe.diagnose(quietly(X, Y.mask(Y.index == 7, -99), accept="missing_code"))
    assert "value -99 in the response, row 7" in found[0].problem


def test_the_outliers_size_is_its_residual_against_a_fit_without_it():
    weights = np.linspace(1, 2, 200)
    y = Y + 40 * (Y.index == 9)
    Z, r = np.c_[np.ones(200), X] * np.sqrt(weights)[:, None], y.to_numpy() * np.sqrt(weights)
    rest = np.delete(Z, 9, 0)
    b, (rss,), *_ = np.linalg.lstsq(rest, np.delete(r, 9))
    t = (r[9] - Z[9] @ b) / np.sqrt(rss / 193 * (1 + Z[9] @ np.linalg.solve(rest.T @ rest, Z[9])))
    with pytest.warns(pe.DataWarning, match=rf"row 9 .* is {t:.0f} sds"):
        fit(X, y, weights=weights, **BARE)


def test_a_row_that_breaks_a_correlation_is_refused_only_if_it_contradicts_the_others():
    apart = 0.01 * np.random.default_rng(0).normal(size=200)
    frame = X.assign(twin=X["c0"] + apart + 1.0 * (X.index == 4))
    with pytest.warns(pe.DataWarning, match="predictors of row 4 .*leverage"):
        fit(frame, Y, **BARE)
    with pytest.raises(pe.InputError, match="predictors of row 4 .*leverage"):
        fit(frame, Y + 100 * apart, **BARE)


def test_a_far_value_is_refused_only_if_it_contradicts_the_others():
    far = 40.0 * (X.index == 4)
    sound = X.assign(c4=X["c4"] + far)
    with pytest.warns(pe.DataWarning, match="column 'c4', row 4 .*leverage"):
        fit(sound, Y + sound["c4"], **BARE)
    with pytest.raises(pe.InputError, match="column 'c4', row 4 .*leverage"):
        fit(sound, Y + X["c4"], **BARE)


def test_among_many_columns_a_far_value_is_refused_only_if_it_may_hide_an_effect():
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(100, 300))
    y = wide[:, 0] + wide[:, 1] + rng.normal(size=100)
    slip = 80 * np.eye(100, 1, -4)
    with pytest.warns(pe.DataWarning, match="column 'x7', row 4 .*leverage"):
        fit(wide + slip * (np.arange(300) == 7), y, draws=10)
    with pytest.raises(pe.InputError, match="column 'x1', row 4 .*leverage"):
        fit(wide + slip * (np.arange(300) == 1), y, draws=10)


@pytest.mark.parametrize("form", ["large", "dask", "sparse", "many"])
def test_rows_are_checked_however_the_data_come(form, monkeypatch):
    monkeypatch.setattr(statistics, "LARGE", 100 if form == "large" else 10**7)
    Z, y = (np.array(part) for part in regression(50_000))
    y += np.convolve(np.random.default_rng(1).normal(size=50_000), np.ones(5), "same")
    Z[31_111, 3] = -999

    def fitted(**settings):
        if form == "many":
            return pe.fit_many(Z, {"y": y}, check_convergence=False, **BARE, **settings)
        convert = {"dask": lambda z: da.from_array(z, (3000, 5)), "sparse": sparse.csr_array}
        return fit(convert.get(form, np.asarray)(Z), y, **BARE, **settings)

    failure = pe.ProxEBWarning if form == "many" else pe.InputError
    with pytest.raises(failure, match="-999 in column 'x3', row 31111"):
        fitted()
    with pytest.warns(pe.DataWarning, match="autocorrelated: 0.6"):
        fitted(accept="missing_code")


def test_a_loss_makes_no_claim_about_its_noise():
    y = Y + 40 * (Y.index == 9)
    assert (recorded(X, y), recorded(X, y, learning_rate=1.0)) == ({"outlier"}, set())


def test_a_fit_that_recorded_no_findings_has_its_rows_checked():
    idata = quietly(X, Y + 40 * (Y.index == 9), family="gaussian")
    expected = pe.diagnose(idata)
    del idata["posterior"].attrs["data_findings"]
    assert pe.diagnose(idata) == expected


def pvalue(*data, **settings):
    return float(quietly(*data, **BARE | settings).calibration["signal_pvalue"])


def test_the_signal_test_of_one_column_is_three_times_the_t_tests():
    expected = stats.linregress(X["c3"][:30], Y[:30] - 2 * X["c0"][:30]).pvalue
    assert pvalue(X[["c3"]][:30], Y[:30] - 2 * X["c0"][:30]) == pytest.approx(3 * expected)


def test_a_soft_constraint_is_no_signal():
    noise = np.random.default_rng(0).normal(size=200)
    assert pvalue(X, noise, constraints=pe.sum_to_one(kappa=10)) == pytest.approx(pvalue(X, noise))


@pytest.mark.thorough
@pytest.mark.parametrize("shape", [(200, 50), (80, 200)])
def test_rare_columns_and_skewed_noise_are_seldom_taken_for_signal(shape):
    rng = np.random.default_rng(0)
    sets = [(1.0 * (rng.random(shape) < 0.02), rng.lognormal(size=shape[0])) for _ in range(60)]
    share = np.mean([pvalue(*data) < 0.05 for data in sets])
    assert share < 0.05 + MCSES * np.sqrt(0.05 * 0.95 / 60)
    common = rng.normal(size=shape[0])
    assert pvalue(np.c_[common, sets[0][0]], 4 * common + sets[0][1]) < 1e-3


def test_no_signal_allows_for_the_unpenalised_columns():
    with pytest.warns(pe.NoSignalWarning, match=r"beyond the unpenalised columns \('c0', 'c1'\)"):
        fit(X, Y, unpenalized=["c0", "c1"])


@pytest.mark.slow
def test_the_signal_test_holds_its_level_in_matched_sets():
    """Half of the rows' freedom goes to the baselines of pairs."""
    rng = np.random.default_rng(0)
    pairs = np.arange(200) // 2
    settings = {"family": "cox", "event": np.ones(200, bool), "strata": pairs, "theta": 5.0}
    found = [
        pvalue(rng.normal(size=(200, 20)), rng.exponential(size=200), **settings) for _ in range(60)
    ]
    assert np.mean(np.array(found) <= 0.05) < 0.05 + 4.5 * np.sqrt(0.05 * 0.95 / 60)
