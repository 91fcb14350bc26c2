from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from support import beta, fit, regression

import proxeb_arviz as pe

NAMES, SAMPLE = [f"c{j}" for j in range(5)], ("chain", "draw")
DRAWS = np.random.default_rng(0).normal(size=(3, 20, 5)).astype(np.float32)


def vector(name="w", dim="w_dim_0", labels=range(5), order=slice(None)):
    return xr.Dataset({name: ((*SAMPLE, dim), DRAWS[..., order])}, {dim: list(labels)})


def terms(names):
    return xr.Dataset({name: (SAMPLE, DRAWS[..., j % 5]) for j, name in enumerate(names)})


class PyStanFit(dict):
    param_names, dims = ("beta",), ([5],)
    num_chains, num_warmup, num_thin, save_warmup = 3, 9, 1, False


LAYOUTS = {
    "numbered": vector(),
    "numbered from one": vector(dim="k", labels=range(1, 6)),
    "named and reversed": vector(dim="feature", labels=NAMES[::-1], order=slice(None, None, -1)),
    "transposed": vector().transpose("w_dim_0", "draw", "chain"),
    "tree": xr.DataTree.from_dict({"posterior": vector()}),
    "horseshoe": vector("beta").assign(
        local=lambda d: d["beta"] ** 2, tau=lambda d: d["beta"][..., 0].drop_vars("w_dim_0")
    ),
    "one scalar a term": terms(NAMES).assign(
        Intercept=lambda d: d["c0"], sigma=lambda d: abs(d["c1"])
    ),
    "dict": {"coefs": DRAWS, "tau": DRAWS[..., 0]},
    "numpyro": SimpleNamespace(get_samples=lambda group_by_chain: {"b": DRAWS}),
    "cmdstanpy": SimpleNamespace(draws_xr=lambda: vector("beta").assign_coords(chain=[1, 2, 3])),
    "pystan": PyStanFit(beta=DRAWS.transpose(2, 1, 0).reshape(5, -1)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_lands_in_our_order_with_our_map(layout, small):
    aligned = pe.align(LAYOUTS[layout], like=small)
    np.testing.assert_array_equal(beta(aligned), DRAWS)
    assert beta(aligned).dtype == float
    table = pe.summary(aligned)
    assert list(table.index) == NAMES
    np.testing.assert_allclose(table["map"], small.point_estimate["beta_map"])
    assert "borrowed" in pe.select(aligned).attrs["map_source"]


def test_bambis_categorical_terms_meet_our_indicators():
    X, y = regression()
    ours = fit(X.iloc[:, :3].assign(site=list("abc") * 20), y)
    theirs = terms(NAMES[:3]).assign(site=vector("site", "site_dim", ["c", "b"], [4, 3])["site"])
    np.testing.assert_array_equal(beta(pe.align(theirs, ours)), DRAWS)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (vector().assign(v=lambda d: d["w"]), "'w', 'v' could each be"),
        (vector(dim="feature", labels=[*NAMES[:4], "zz"]), "lacks 'c4', and it also has 'zz'"),
        (vector("beta", "feature", "vwxyz"), "lacks 'c0'"),
        (vector("beta", labels=range(4), order=slice(4)), "4 entries"),
        (terms(NAMES[:4]), "lacks 'c4'"),
        (terms([*NAMES, "age"]), "also has 'age'"),
        (terms("ab"), "No variable matches"),
        ("fit.nc", "ArviZ container"),
    ],
)
def test_an_ambiguous_or_partial_match_lists_the_difference(other, message, small):
    with pytest.raises(pe.InputError, match=message):
        pe.align(other, like=small)


def test_var_name_settles_it(small):
    cases = [
        (vector().assign(v=lambda d: -d["w"]), "w"),
        (terms("vwxyz"), list("vwxyz")),
        (terms("vwxyz"), dict(zip(NAMES, "vwxyz", strict=True))),
    ]
    for other, var_name in cases:
        np.testing.assert_array_equal(beta(pe.align(other, small, var_name)), DRAWS)


def test_every_reduction_of_aligned_draws_equals_our_own(small, tmp_path):
    bare = {"w": beta(small), "Intercept": small.posterior["intercept"].values}
    aligned = pe.load(pe.save(pe.align(bare, like=small), tmp_path / "aligned.nc"))
    for reduction in (
        pe.select,
        pe.select_groups,
        pe.directional_ess,
        pe.audit_smoothing,
        pe.predict,
    ):
        xr.testing.assert_allclose(reduction(aligned), reduction(small))
    assert not pe.diagnose(aligned)
    with pytest.raises(pe.InputError, match="another library"):
        pe.extend(aligned)
