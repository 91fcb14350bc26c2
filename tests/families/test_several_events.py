"""Competing and repeated events, against the closed forms of constant hazards."""

import io

import numpy as np
import pandas as pd
import pytest
from slips import assert_effect, assert_refused, quietly
from support import assert_same_posterior, beta, codes, fit, groups

import proxeb_arviz as pe
from proxeb_arviz.cli import main

DRAWS = ["chain", "draw"]
TIMES = np.array([0.5, 1.5, 3.0])
NEW = pd.DataFrame({"x": [-1.0, 0.0, 1.0], "z": 0.0, "drug": [0, 1, 0], "site": ["p", "q", "p"]})


def hazards(frame):
    """Of the event and of the competing one. The drug acts on the second alone."""
    at_site = np.where(frame["site"] == "q", 2.0, 1.0)
    return 0.3 * at_site * np.exp(0.7 * frame["x"]), 0.5 * np.exp(0.6 * frame["x"] - frame["drug"])


def true_risk(frame, times):
    event, other = (np.asarray(hazard)[:, None] for hazard in hazards(frame))
    return event / (event + other) * -np.expm1(-(event + other) * times)


def cohort(n=1200, seed=0, late=False):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    frame = frame.assign(drug=rng.integers(2, size=n), site=rng.choice(["p", "q"], n))
    waits = np.column_stack(
        [rng.uniform(1, 8, n), *(rng.exponential(1 / h) for h in hazards(frame))]
    )
    frame = frame.assign(time=waits.min(axis=1), status=waits.argmin(axis=1))
    if late:
        return frame.assign(start=rng.random(n) * (rng.random(n) < 0.5)).query("start < time")
    return frame


def competing(frame, **settings):
    kinds = {"event": frame["status"] == 1, "competing": frame["status"] == 2}
    return fit(frame, "time", family="cox", **kinds, **settings)


def assert_within(drawn, truth):
    """Four posterior sds, in each cell."""
    errors = (drawn.mean(DRAWS) - truth) / drawn.std(DRAWS)
    assert abs(errors).max() < 4, errors.values


FRAME = cohort()


@pytest.fixture(scope="module")
def idata():
    return competing(FRAME)


def test_beta_is_that_of_the_event_with_the_other_as_censoring(idata):
    alone = fit(FRAME, "time", family="cox", event=FRAME["status"] == 1, accept="status")
    np.testing.assert_array_equal(beta(idata), beta(alone))
    assert_within(idata.competing_posterior["beta"], [0.6, 0, -1, 0])


def test_a_third_status_is_refused_with_the_way_on():
    given = {"family": "cox", "event": FRAME["status"] == 1}
    assert_refused("status", r"competing=\(X\['status'\]", FRAME, "time", **given)
    fourth = FRAME.assign(status=FRAME["status"].mask(FRAME.index < 50, 3))
    with pytest.raises(pe.InputError, match="'0', '3', a row would count as censored"):
        competing(fourth)
    with pytest.raises(pe.InputError, match="both the event and the competing one"):
        fit(FRAME, "time", competing=FRAME["status"] > 0, **given)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"strata": "site"},
        {"entry": "start"},
        {"prior": pe.SpikeSlab()},
        pytest.param({"treatment": "drug"}, marks=pytest.mark.thorough),
    ],
    ids=str,
)
def test_risks_allow_for_the_competing_event(settings):
    idata = competing(cohort(late="entry" in settings), **settings)
    predicted = pe.predict(idata, NEW, times=TIMES)
    assert_within(predicted["risk"], true_risk(NEW, TIMES))
    assert_within(predicted["survival"], np.exp(-np.outer(sum(hazards(NEW)), TIMES)))


def test_tied_times_give_the_share_that_had_the_event_unless_they_are_too_coarse():
    frame = cohort(4000)
    in_thirds = frame.assign(time=np.ceil(3 * frame["time"]))  # Nobody is censored by the third.
    risks = pe.predict(competing(in_thirds), times=3, draws=False)["risk_mean"]
    had_it = (frame["status"] == 1) & (frame["time"] <= 1)
    assert risks.mean().item() == pytest.approx(had_it.mean(), abs=had_it.sem())
    with pytest.raises(pe.InputError, match="(?s)too coarse for competing events.*accept='ties'"):
        competing(frame.assign(time=np.ceil(frame["time"] / 1.5)))


def test_sampling_weights_undo_a_choice_of_rows():
    frame = cohort(3000)
    frame = frame[(frame["status"] != 2) | (frame.index % 3 == 0)]
    idata = competing(frame, sampling_weights=np.where(frame["status"] == 2, 3.0, 1.0))
    assert_within(pe.predict(idata, NEW, times=TIMES)["risk"], true_risk(NEW, TIMES))


def test_a_formula_gives_the_same_fit(idata):
    kinds = {"event": FRAME["status"] == 1, "competing": FRAME["status"] == 2}
    assert_same_posterior(fit("time ~ x + z + drug + site", FRAME, family="cox", **kinds), idata)


def test_a_drug_that_holds_off_the_other_event_raises_the_risk(idata):
    result = pe.contrast(idata, "drug", time=2.0)
    truths = [true_risk(FRAME.assign(drug=value), 2.0).mean() for value in (0, 1)]
    assert_within(result["mean"], truths)
    assert_within(result["difference"], np.diff(truths))
    assert (result["difference"] > 0).mean() > 0.99


@pytest.mark.slow
def test_validation_sets_risks_beside_the_share_that_had_the_event(idata):
    new = cohort(4000, seed=1)
    kinds = {"event": new["status"] == 1, "competing": new["status"] == 2}
    result = pe.validate(idata, new, time=1.0)
    assert result["score"].equals(pe.validate(idata, new, "time", time=1.0, **kinds)["score"])
    had_it = (new["status"] == 1) & (new["time"] <= 1)  # Nobody is censored by then.
    assert result["plot_observed"].mean() == pytest.approx(had_it.mean(), abs=1e-3)
    brier = np.mean((had_it - result["risk_mean"].values) ** 2)
    assert result["score"].sel(metric="brier") == pytest.approx(brier)


@pytest.mark.slow
def test_each_fold_fits_the_competing_event(idata):
    result = pe.validate(idata, folds=2, time=2.0, progressbar=False)
    error = np.sqrt(0.25 / len(FRAME))
    assert result["risk_mean"].mean() == pytest.approx(true_risk(FRAME, 2.0).mean(), abs=4 * error)


def test_one_file_holds_both_fits_and_both_go_on(idata, tmp_path):
    pe.save(idata, tmp_path / "fit.nc")
    loaded = pe.load(tmp_path / "fit.nc")
    assert pe.predict(loaded, NEW, times=TIMES).equals(pe.predict(idata, NEW, times=TIMES))
    longer = groups(pe.extend(loaded, 50, progressbar=False))
    assert longer["competing_posterior"].sizes == longer["posterior"].sizes
    again = pe.refit(loaded, progressbar=False)
    np.testing.assert_array_equal(
        again.competing_posterior["beta"], idata.competing_posterior["beta"]
    )


@pytest.mark.slow
def test_the_plot_and_the_report_say_that_they_allow_for_it(idata, tmp_path):
    ax = pe.plot_survival(idata, NEW[:1])
    times, risks = ax.lines[0].get_data()
    drawn = pe.predict(idata, NEW[:1], times=times[-1])["risk"]
    assert risks[-1] == pytest.approx(drawn.mean().item(), abs=drawn.std().item())
    pe.report(idata, tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert "hazard of a competing event" in page
    assert "the competing event from status" in page


def test_the_command_takes_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("rows.csv", index=False)
    NEW.to_csv("new.csv", index=False)
    kinds = "--family cox --event status=1 --competing status=2"
    assert main(f"fit rows.csv -r time {kinds} --seed 1 --out fit.nc --quiet".split()) == 0
    capsys.readouterr()
    assert main(["predict", "fit.nc", "new.csv", "--times=1.5", "--format=csv", "--quiet"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    sds = (table["risk_1.5_upper"] - table["risk_1.5_lower"]) / 4
    assert (abs(table["risk_1.5"] - true_risk(NEW, 1.5)[:, 0]) < 4 * sds).all()


def test_a_competing_hazard_that_is_not_proportional_is_doubted():
    rng = np.random.default_rng(0)
    other = rng.exponential(size=len(FRAME)) ** np.where(FRAME["drug"], 0.5, 2)
    waits = np.column_stack([rng.exponential(1 / hazards(FRAME)[0]), other])
    frame = FRAME.assign(time=waits.min(axis=1), status=1 + waits.argmin(axis=1))
    words = "For the competing event: The hazards are not proportional: the effect of 'drug'"
    with pytest.warns(pe.DataWarning, match=words):
        idata = competing(frame)
    assert any(finding.problem.startswith(words) for finding in pe.diagnose(idata))
    assert "proportional_hazards" not in codes(competing(frame, strata="drug"))


def test_imputation_is_refused():
    with pytest.raises(pe.InputError, match="a gap would bear on both.*missing='drop'"):
        competing(FRAME.assign(z=FRAME["z"].mask(FRAME.index < 99)), missing="impute")


def test_no_number_is_given_past_a_stratums_follow_up():
    frame = FRAME.query("site == 'p' or time < 2")
    with pytest.warns(pe.DataWarning, match="No row was followed beyond time 1.9"):
        predicted = pe.predict(competing(frame, strata="site"), NEW, times=[1, 3], draws=False)
    for name in ("risk_mean", "survival_mean"):
        assert np.isnan(predicted[name]).values.tolist() == [[0, 0], [0, 1], [0, 0]]


def episodes(people=150, seed=0):
    """Each person is followed for a time of 2, and has a frailty. x doubles the rate."""
    rng = np.random.default_rng(seed)
    rows = []
    for person, (x, z, frailty) in enumerate(rng.normal(size=(people, 3))):
        events = np.sort(rng.uniform(0, 2, rng.poisson(2 * 2**x * np.exp(0.7 * frailty))))
        for start, stop in zip([0, *events], [*events, 2], strict=True):
            rows.append((person, x, z, start, stop, stop < 2))
    return pd.DataFrame(rows, columns=["person", "x", "z", "start", "stop", "had"])


EPISODES = {"family": "cox", "event": "had", "entry": "start"}


@pytest.mark.parametrize("order", ["by person", "shuffled"])
def test_repeated_events_need_their_people(order):
    frame = episodes().drop(columns="person")
    frame = frame.sample(frac=1, random_state=0) if order == "shuffled" else frame
    with pytest.raises(pe.InputError, match="(?s)same people's.*clusters=.*'repeated_events'"):
        fit(frame, "stop", **EPISODES)


def test_with_their_people_the_effect_is_right():
    idata = fit(episodes(), "stop", clusters="person", **EPISODES)
    assert_effect(idata, "x", 2.0)
    assert_within(idata.posterior["beta"], [np.log(2), 0])


@pytest.mark.parametrize("unit", [1e-6, 0.25])
def test_late_entries_that_meet_events_by_chance_are_other_people(unit):
    frame = cohort(late=True)
    rounded = {"start": np.floor(frame["start"] / unit), "time": np.ceil(frame["time"] / unit)}
    idata = quietly(competing, frame.assign(**rounded), entry="start")
    assert "repeated_events" not in codes(idata)
