"""ArviZ's public functions, walked over a fit of each family, under whichever ArviZ is installed.

Each function works, is no function of a fit, or has its reason on the manual's page about ArviZ.
"""

import inspect
import re
from functools import cache
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cohorts import FAMILIES, SIDES, cohort
from scipy import stats
from support import fit

import proxeb_arviz as pe

IS_ARVIZ_0 = az.__version__.startswith("0.")
PAGE = (Path(__file__).parents[2] / "docs" / "arviz.md").read_text("utf-8")

ROWS = [family for family in FAMILIES if family != "cox"]  # Those with a density for each row.
CONTINUOUS = ["gaussian", "student_t"]
COUNTS = ["poisson", "negative_binomial", "binomial"]
BETA = {"var_names": ["beta"]}

#: Functions that build, convert or decorate, or that take plain arrays.
NOT_OF_A_FIT = re.compile(
    r"from_.*|.*_to_data(set|array|frame|tree)|convert_to_.*|xarray_.*|.*_data_home|.*ufunc|"
    r"add_(bands|lines)|output_.*|.*_layout|list_datasets|load_arviz_data|citations|get_function|"
    r"make_attrs|generate_dims_coords|explode_dataset_dims|numpy_to_data_array|ColumnDataSource|"
    r"autoco(rr|v)|psislw|r2_s(amples|core)|smooth_data|hexbin|histogram2d|kde2d|"
    r"plot_(dot|ecdf|hdi|kde)" + ("|kde|plot_dist" if IS_ARVIZ_0 else "")
)


def on_fit(**settings):
    return lambda function, idata: function(idata, **settings)


def on_two(function, idata):
    return function({"first": idata, "second": idata})


def on_comparison(function, idata):
    return function(on_two(az.compare, idata))


def on_loo(function, idata):
    return function(az.loo(idata, pointwise=True))


def on_pair(function, idata):
    return function([idata, idata])


def with_means(idata):
    idata.posterior["mu"] = pe.predict(idata)["mu"]
    return idata


def with_age(idata):
    idata.constant_data["age"] = idata.constant_data["X"].sel(coef="age", drop=True)
    return idata


def without_alpha(idata):
    """Those plots call their own power alpha, as the negative binomial calls its dispersion."""
    if "alpha" in idata.posterior:
        idata["posterior"] = idata.posterior.to_dataset().rename(alpha="dispersion")
    return idata


#: Names, the families that they suit, and how each is called.
BOTH = [
    ("ess mcse rhat summary extract hdi", FAMILIES, on_fit()),
    ("plot_autocorr plot_ess plot_forest plot_mcse plot_rank plot_trace", FAMILIES, on_fit()),
    ("plot_pair", FAMILIES, on_fit(**BETA)),
    ("loo", ROWS, on_fit()),
    ("compare", ROWS, on_two),
    ("plot_compare", ROWS, on_comparison),
    ("plot_khat", ROWS, on_loo),
    ("weight_predictions", ROWS, on_pair),
]
OLD = [
    ("extract_dataset plot_density plot_posterior plot_violin", FAMILIES, on_fit()),
    ("to_datatree", FAMILIES, on_fit()),
    ("to_netcdf to_json", FAMILIES, on_fit(filename="fit")),
    ("concat", FAMILIES, lambda f, idata: f(idata, az.from_dict(prior={"x": np.ones((1, 4))}))),
    ("psens", FAMILIES, on_fit()),
    ("waic plot_ppc plot_bpv", ROWS, on_fit()),
    ("loo_pit plot_loo_pit", CONTINUOUS, on_fit(y="y")),
    ("plot_separation", ["bernoulli"], on_fit(y="y")),
    ("plot_elpd", ROWS, on_two),
    ("plot_lm", ROWS, lambda f, idata: f("y", idata, num_samples=5)),
    ("apply_test_function", ROWS, on_fit(func=lambda y, _: np.mean(y))),
]
NEW = [
    (
        "diagnose eti histogram iqr kde mad mean median mode qds std thin var",
        FAMILIES,
        on_fit(),
    ),
    ("get_unconstrained_samples psense", FAMILIES, on_fit()),
    ("plot_parallel", FAMILIES, on_fit(**BETA)),
    ("ecdf", FAMILIES, lambda f, idata: f(idata.posterior.dataset)),
    ("residual_r2", CONTINUOUS + COUNTS[:2], lambda f, idata: f(with_means(idata), "mu")),
    ("bayesian_r2", ["gaussian"], lambda f, idata: f(with_means(idata), "mu", "sigma")),
    ("plot_lm", ROWS, lambda f, idata: f(with_age(idata), x="age", y="y")),
    ("ci_in_rope", FAMILIES, on_fit(rope=(-0.1, 0.1))),
    ("rhat_nested", FAMILIES, on_fit(superchain_ids=[0, 0, 1, 1])),
    ("kl_divergence wasserstein", FAMILIES, lambda f, idata: f(idata, idata, num_samples=50)),
    ("plot_convergence_dist plot_dgof plot_dgof_dist plot_dist", FAMILIES, on_fit()),
    ("plot_ess_evolution plot_rank_dist plot_ridge plot_trace_dist", FAMILIES, on_fit()),
    ("plot_pair_focus", FAMILIES, lambda f, idata: f(idata, idata.sample_stats["lp"], **BETA)),
    ("combine_plots", FAMILIES, on_fit(plots=[(getattr(az, "plot_rank", None), {})], **BETA)),
    ("get_log_likelihood psense_summary", ROWS, on_fit()),
    ("plot_psense_dist plot_psense_quantities", ROWS, lambda f, idata: f(without_alpha(idata))),
    ("loo_expectations loo_influence loo_metrics loo_pit loo_score metrics", ROWS, on_fit()),
    ("loo_i", ROWS, lambda f, idata: f(0, idata)),
    ("loo_r2", ROWS, on_fit(var_name="y")),
    ("loo_subsample", ROWS, on_fit(observations=20)),
    (
        "update_subsample",
        ROWS,
        lambda f, idata: f(az.loo_subsample(idata, 20, pointwise=True), idata, 10),
    ),
    ("plot_loo_interval plot_loo_pit plot_ppc_dist plot_ppc_dist_pit", ROWS, on_fit()),
    ("plot_ppc_interval plot_ppc_pit plot_ppc_tstat", ROWS, on_fit()),
    ("plot_ppc_rootogram", COUNTS, on_fit()),
    ("plot_ppc_pava plot_loo_pava", ["bernoulli"], on_fit()),
    ("plot_ppc_pava plot_loo_pava", ["ordinal"], on_fit(data_type="ordinal")),
    (
        "plot_ppc_pava_residuals",
        ["bernoulli"],
        lambda f, idata: f(with_age(idata), "age"),
    ),
    ("kaplan_meier", ["cox"], on_fit(var_names="y")),
]
CALLS = [
    (name, family, call)
    for names, families, call in BOTH + (OLD if IS_ARVIZ_0 else NEW)
    for name in names.split()
    for family in families
]


@cache
def checked(family):
    """A fit with every group that ArviZ's checks read."""
    frame = cohort(family, n=60).drop(columns=["salt", "sleep"])
    settings = SIDES[family] | ({"sigma": "sample"} if family in CONTINUOUS else {})
    idata = pe.add_log_prior(fit(frame, "outcome", theta=2.0, draws=100, **settings))
    if family in ROWS:
        pe.add_posterior_predictive(pe.add_log_likelihood(idata))
    return idata


def test_each_public_function_is_walked_or_the_manual_says_why_not():
    public = [name for name, value in vars(az).items() if inspect.isfunction(value)]
    left = {name for name in public if not (name.startswith("_") or NOT_OF_A_FIT.fullmatch(name))}
    left -= {name for name, _, _ in CALLS}
    explained = re.findall(r"`(\w+)`", PAGE.partition("## What does not apply")[2])
    assert sorted(left - set(explained)) == []


@pytest.mark.manual
@pytest.mark.parametrize(
    ("name", "family", "call"), CALLS, ids=[f"{name}-{family}" for name, family, _ in CALLS]
)
def test_the_function_works_on_the_fit(name, family, call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        assert call(getattr(az, name), checked(family).copy()) is not None
    finally:
        plt.close("all")


@pytest.mark.parametrize("family", FAMILIES)
def test_a_discrete_response_is_held_as_integers_in_a_fit_and_in_its_file(family, tmp_path):
    kind = "f" if family in (*CONTINUOUS, "cox") else "i"
    for idata in (checked(family), pe.load(pe.save(checked(family), tmp_path / "fit.nc"))):
        assert idata.observed_data["y"].dtype.kind == kind
        assert family == "cox" or idata.posterior_predictive["y"].dtype.kind == kind


def test_a_released_file_gains_what_arviz_looks_for():
    folder = Path(__file__).parents[1] / "fixtures" / "format3"
    assert pe.load(folder / "binomial.nc").observed_data["y"].dtype.kind == "i"
    constants = pe.load(folder / "cox.nc").constant_data
    np.testing.assert_array_equal(constants["y"], constants["event"])


@pytest.mark.skipif(IS_ARVIZ_0, reason="ArviZ 0.23 has no survival curves.")
def test_the_kaplan_meier_curve_allows_for_censoring():
    frame = cohort("cox", n=60)
    times, curve = az.kaplan_meier(checked("cox"), "y")["y"].values
    censored = stats.CensoredData.right_censored(frame["outcome"], frame["died"] == 0)
    np.testing.assert_allclose(curve, stats.ecdf(censored).sf.evaluate(times))


@pytest.mark.skipif(IS_ARVIZ_0, reason="ArviZ 0.23 has no survival curves.")
@pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")
@pytest.mark.parametrize("name", ["entry", "strata", "weights"])
def test_no_kaplan_meier_curve_is_offered_where_it_would_be_wrong(name):
    rng = np.random.default_rng(0)
    X, event = rng.normal(size=(60, 2)), rng.random(60) < 0.7
    time = 2 + rng.exponential(np.exp(-X[:, 0]))
    idata = fit(X, time, family="cox", event=event, **{name: 1 + np.arange(60) % 2})
    with pytest.raises((ValueError, IndexError)):
        az.kaplan_meier(idata, "y")


def test_power_scaling_finds_the_prior_that_dominates_and_no_other():
    def sensitivity(theta):
        idata = fit(cohort("gaussian"), "outcome", theta=theta, draws=1000, log_likelihood=True)
        function = az.psens if IS_ARVIZ_0 else az.psense
        return function(pe.add_log_prior(idata))["beta"].sel(coef="age").item()

    assert sensitivity(0.1) < 0.05 < sensitivity(60.0)  # That is ArviZ's own threshold.
