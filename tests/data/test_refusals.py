"""A slip in the data is mended or refused, and what is meant gets through."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from slips import assert_effect, assert_refused, normal, patients, quietly
from support import beta, chosen, codes, fit

import proxeb_arviz as pe
from proxeb_arviz._common.refusal import REFUSALS


def coded(code, rows=6):
    rng, frame = normal(300)
    frame["y"] = frame.x0 + frame.x1 + rng.normal(size=300)
    frame.loc[: rows - 1, "x0"] = code
    return frame


@pytest.mark.parametrize("code", [-999, 555, -44.4, 12345])
def test_a_code_is_known_by_where_it_lies_and_the_advice_gives_the_effect(code):
    assert_refused("missing_code", f"{code} in column 'x0'", coded(code, 12), "y")
    assert_effect(quietly(fit, coded(code).replace(code, np.nan), "y", missing="drop"), "x0", 1)


def test_several_codes_that_lie_together_are_refused():
    rng, frame = normal(300)
    frame["age"] = np.r_[[-7, -8, -6] * 8, rng.uniform(60, 70, 276)]
    assert_refused("missing_code", "column 'age'", frame, frame.x0 + rng.normal(size=300))


@pytest.mark.parametrize(
    "values",
    [(3, 4, 5, 6, 8), (0.1, 1, 10, 100), (1, 2, 3, 4, 5, 6, 7, 8, 24), (6, 7, 8, 9), (0, 1, 2)],
)
def test_a_scale_with_holes_is_no_code(values):
    rng, frame = normal(300)
    frame["scale"] = rng.choice(values, 300)
    assert "missing_code" not in codes(fit(frame, frame.x0 + rng.normal(size=300)))


@pytest.mark.parametrize(("top", "code"), [(5, 9), (5, 8), (7, 9), (4, -1), (5, 99)])
def test_a_code_in_a_graded_response_is_refused(top, code):
    rng, frame = normal(400)
    grade = np.digitize(frame.x0 + rng.logistic(size=400), np.linspace(-2, 2, top - 1)) + 1
    y = np.where(rng.random(400) < 0.12, code, grade)
    assert_refused("missing_code", f"{code} in the response", frame, y, family="ordinal", draws=20)


def test_a_code_in_a_column_beside_the_response_is_refused():
    rng, frame = normal(300)
    frame["n"] = np.r_[[999] * 4, rng.integers(5, 20, 296)]
    y = rng.binomial(5, 1 / (1 + np.exp(-frame.x0)))
    assert_refused("missing_code", "999 in column 'n'", frame, y, trials="n")


def test_one_wild_value_is_refused():
    assert_refused("leverage", "1234 in column 'x0'", coded(1234, rows=1), "y")


@pytest.mark.filterwarnings("ignore:The response follows a curve")
def test_an_accepted_code_goes_through_a_file_a_refit_and_the_folds(tmp_path):
    pe.save(fit(coded(-999), "y", accept="missing_code"), tmp_path / "fit.nc")
    idata = pe.load(tmp_path / "fit.nc")
    assert "missing_code" in codes(idata)
    np.testing.assert_array_equal(beta(pe.refit(idata)), beta(idata))
    assert quietly(pe.validate, idata, folds=3, progressbar=False).attrs["folds"] == 3
    with pytest.raises(pe.InputError, match="-999"):
        pe.refit(idata, accept=())


def test_the_advice_keeps_what_was_accepted_and_an_unknown_code_is_an_error():
    frame = coded(-999).assign(patient_id=np.random.default_rng(1).permutation(300))
    with pytest.raises(pe.InputError, match=r"accept=\['missing_code', 'identifier'\]"):
        fit(frame, "y", accept="missing_code")
    with pytest.raises(pe.InputError, match="'missing', which is none of the codes"):
        fit(frame, "y", accept="missing")


def test_the_manual_explains_every_refusal():
    page = (Path(__file__).parents[2] / "docs" / "findings.md").read_text()
    table = page.partition("## What is refused")[2].partition("\n## ")[0]
    assert set(re.findall(r"^\| `(\w+)`", table, re.M)) == REFUSALS


@pytest.mark.parametrize(("event", "other"), [("case", "control"), ("Dead", "Living")])
def test_a_label_that_reads_as_no_event_is_not_the_event(event, other):
    rng, frame = normal(400)
    y = np.where(frame.x0 + rng.logistic(size=400) > 0, event, other)
    idata = fit(frame, y)
    assert_effect(idata, "x0", np.e)
    assert idata.calibration.attrs["event"] == event
    assert "event" in chosen(idata)
    declared = pd.Categorical(y, [event, other], ordered=True)
    assert_effect(fit(frame, declared), "x0", 1 / np.e)


def test_a_classifier_keeps_the_order_of_its_classes():
    rng, frame = normal(200)
    y = np.where(3 * frame.x0 + rng.logistic(size=200) > 0, "case", "control")
    assert pe.ProxEBClassifier(random_state=1).fit(frame, y).score(frame, y) > 0.7


@pytest.mark.parametrize(("name", "labels"), [("CNSR", (0, 1)), ("state", (1, 2)), ("s", "AB")])
def test_a_status_that_may_be_the_wrong_way_round_is_refused(name, labels):
    _, frame, died = patients()
    frame[name] = np.where(died, *labels)
    assert_refused("event", "would be taken", frame, "t", event=name)
    assert_effect(fit(frame, "t", event=frame[name] == labels[0]), "x0", 2)


def test_a_status_whose_words_tell_is_read_by_them():
    _, frame, died = patients()
    assert_effect(fit(frame.assign(s=np.where(died, "Dead", "Living")), "t", event="s"), "x0", 2)


@pytest.mark.parametrize("word", ["No answer", "Moved", "xyz"])
def test_a_third_status_is_refused_whatever_its_word(word):
    _, frame, died = patients()
    frame["s"] = np.where(np.arange(400) % 5, np.where(died, "Dead", "Alive"), word)
    assert_refused("status", f"replace\\('{word}'", frame, "t", event=frame["s"] == "Dead")


def trial(slip):
    rng, frame = normal(200, 1)
    drug = rng.integers(0, 2, 200)
    frame["arm"] = np.where(drug, "drug", "placebo")
    frame["y"] = frame.x0 - drug + rng.normal(size=200)
    frame.loc[drug.argmin(), "arm"] = slip
    return frame


@pytest.mark.parametrize("slip", ["Placebo", "placebo.", "PLACEBO"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_label_in_another_case_is_the_same_label(slip, dtype):
    frame = trial(slip).astype({"arm": dtype})
    for call in (lambda table: fit(table, "y"), lambda table: fit("y ~ x0 + arm", table)):
        typed, clean = call(frame), call(trial("placebo"))
        assert "spelling" in chosen(typed)
        assert beta(typed).shape == beta(clean).shape
        ours, theirs = (pe.predict(idata, frame)["mu_map"] for idata in (typed, clean))
        np.testing.assert_allclose(ours, theirs, atol=0.01)


@pytest.mark.parametrize("slip", ["placbo", "plaecbo", "placeboo", "durg"])
def test_a_mistyped_label_is_refused(slip):
    assert_refused("levels", slip, trial(slip), "y")


@pytest.mark.parametrize(
    "levels", [("AA", "Aa", "aa"), ("male", "female"), ("stage II", "stage III"), ("A+", "A-")]
)
def test_labels_that_are_meant_to_differ_stay_apart(levels):
    rng, frame = normal(200, 1)
    frame["kind"] = [*levels[1:]] * 5 + [levels[0]] * (205 - 5 * len(levels))
    idata = fit(frame, frame.x0 + rng.normal(size=200))
    assert beta(idata).shape[-1] == len(levels)


@pytest.mark.parametrize(
    "source",
    [
        lambda score: score,
        lambda score: score.rank(),
        lambda score: (score > 0) * (1 + (score > 1)),
    ],
    ids=["cut", "running number", "grade"],
)
def test_a_column_that_gives_the_response_away_is_refused(source):
    rng, frame = normal(300)
    score = frame.x0 + rng.logistic(size=300)
    frame["kept"] = source(score)
    assert_refused("derived_column", "'kept' determines the response", frame, score > 0, draws=20)
    assert_effect(fit(frame.drop(columns="kept"), score > 0), "x0", np.e)


def test_a_measurement_that_parts_two_species_is_fitted_but_a_blurred_copy_is_refused():
    flowers, species = load_iris(return_X_y=True, as_frame=True)
    is_setosa = species == 0
    assert "separation" in codes(quietly(fit, flowers, is_setosa))
    flowers["copy"] = is_setosa + 0.01 * np.random.default_rng(0).normal(size=len(flowers))
    assert_refused("derived_column", "'copy'", flowers, is_setosa, draws=20)


def test_the_source_of_a_transformed_response_is_refused():
    rng, frame = normal(200)
    frame["price"] = np.exp(0.3 * frame.x0 + 0.2 * rng.normal(size=200))
    assert_refused("derived_column", "'price'", frame, np.log(frame.price.to_numpy()))


def test_the_failures_beside_the_trials_are_refused():
    rng, frame = normal(300)
    tries = rng.integers(5, 20, 300)
    y = rng.binomial(tries, 1 / (1 + 2.0**-frame.x0))
    assert_refused(
        "derived_column", "'failures'", frame.assign(failures=tries - y), y, trials=tries
    )


@pytest.mark.parametrize("formula", [None, "t ~ x0 + cause"])
def test_dropping_rows_cannot_remove_the_survivors(formula):
    rng, frame, died = patients()
    has_cause = died | (rng.random(400) < 0.05)
    frame = frame.assign(died=died, cause=np.where(has_cause, rng.choice(["a", "b"], 400), None))
    data = (formula, frame) if formula else (frame, "t")
    assert_refused("dropped_outcome", "columns='cause'", *data, event="died", missing="drop")


def test_rows_that_are_missing_by_chance_are_dropped():
    rng, frame, died = patients()
    frame["x1"] = frame.x1.mask(rng.random(400) < 0.6)
    assert_effect(quietly(fit, frame, "t", event=died, missing="drop"), "x0", 2)


def test_an_exposure_that_was_not_logged_is_refused():
    rng, frame = normal(400)
    years = np.clip(4 + 1.5 * frame.x1 + rng.normal(size=400), 0.5, 8)
    y = rng.poisson(years * np.exp(0.5 * frame.x0))
    assert_refused("offset", "logarithm", frame, y, family="poisson", offset=years, draws=20)
    assert_effect(fit(frame, y, family="poisson", offset=np.log(years)), "x0", np.exp(0.5))


@pytest.mark.parametrize("mean", [0.2, 1, 20])
def test_weights_that_count_no_rows_are_refused(mean):
    rng, frame = normal(400)
    y = frame.x0 + rng.logistic(size=400) > 0
    weights = mean * rng.uniform(0.5, 1.5, 400)
    assert_refused("sampling_weights", "not whole numbers", frame, y, weights=weights)


def test_declared_orders_of_polars_and_arrow_are_kept():
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    rng, frame = normal(300)
    levels = ["low", "middle", "high"]
    codes = np.digitize(frame.x0 + rng.logistic(size=300), [-1, 1])
    grades = pd.Categorical.from_codes(codes, levels, ordered=True)
    expected = beta(fit(frame, grades, draws=20))
    dictionary = arrow.array(grades)
    in_pandas = pd.Series(pd.arrays.ArrowExtensionArray(dictionary))
    for y in (polars.Series(list(grades), dtype=polars.Enum(levels)), dictionary, in_pandas):
        np.testing.assert_array_equal(beta(fit(frame, y, draws=20)), expected)
    idata = fit(frame.assign(grade=in_pandas), frame.x1 + rng.normal(size=300))
    assert list(idata.posterior["coef"].values[-2:]) == ["grade[middle]", "grade[high]"]
