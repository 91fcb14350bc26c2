import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from support import beta, fit, regression

import proxeb_arviz as pe

QUICK = {"draws": 50, "check_convergence": False, "random_seed": 3}


def responses():
    X, y = regression()
    return X, pd.DataFrame({"a": y, "b": X["c2"] - y, "c": 2 * y + X["c3"]})


def test_each_response_gets_the_fit_that_it_would_alone():
    X, Y = responses()
    for name, idata in pe.fit_many(X, Y, **QUICK).items():
        alone = fit(X, Y[name], draws=50, random_seed=idata.attrs["random_seed"])
        np.testing.assert_allclose(beta(idata), beta(alone), atol=1e-6)
        np.testing.assert_array_equal(idata.observed_data["y"], Y[name])


def test_a_shared_design_is_factorised_once(monkeypatch):
    calls, qr, eigh = [], linalg.qr, np.linalg.eigh
    monkeypatch.setattr(linalg, "qr", lambda *a, **k: calls.append("qr") or qr(*a, **k))
    monkeypatch.setattr(np.linalg, "eigh", lambda *a, **k: calls.append("eigh") or eigh(*a, **k))
    assert all(pe.fit_many(*responses(), **QUICK).values())
    assert calls == ["qr", "eigh"]


def test_a_failed_fit_is_reported_and_the_rest_are_kept():
    X, Y = responses()
    Y = Y.assign(flat=1.0, gappy=Y["a"].mask(Y.index == 3))
    with pytest.warns(pe.ProxEBWarning, match="2 of 5 fits failed: 'flat', 'gappy'"):
        fits = pe.fit_many(X, Y, **QUICK)
    assert [name for name, idata in fits.items() if idata] == ["a", "b", "c"]
    assert isinstance(fits["flat"].error, pe.InputError)


def test_a_gap_in_one_response_costs_the_others_no_rows():
    X, Y = responses()
    Y.loc[3, "b"] = np.nan
    with pytest.warns(pe.DataWarning, match="Fit 'b': Dropped 1 row"):
        fits = pe.fit_many(X.join(Y), ["a", "b", "c"], missing="drop", **QUICK)
    assert [idata.observed_data.sizes["obs"] for idata in fits.values()] == [60, 59, 60]


def test_results_do_not_depend_on_the_executor():
    sets = [(*regression(seed=seed), {"theta": 1.0 + seed}) for seed in range(3)]
    with ThreadPoolExecutor(2) as pool:
        threaded = pe.fit_many(sets, executor=pool, reduce=beta, **QUICK)
    for key, idata in pe.fit_many(sets, **QUICK).items():
        assert idata.calibration["theta"] == 1 + key
        np.testing.assert_array_equal(threaded[key], beta(idata))


@pytest.mark.parametrize("threads", [0, 1])
def test_ctrl_c_returns_the_fits_that_had_finished(threads):
    seen, released = [], threading.Event()

    def reduce(idata):
        seen.append(beta(idata))
        if len(seen) == 3:
            _thread.interrupt_main()
            released.wait(0.1 + 60 * threads)
        return seen[-1]

    with ThreadPoolExecutor(1) as pool:
        with pytest.warns(pe.InterruptedWarning, match="after 2 of 5 fits.*'2', '3', '4'"):
            fits = pe.fit_many(
                [regression()] * 5, executor=pool if threads else None, reduce=reduce, **QUICK
            )
        released.set()
    np.testing.assert_array_equal([fits[0], fits[1]], seen[:2])
    assert (len(fits), len(seen)) == (2, 3)
