import copy
import json
import pickle

import pytest

import proxeb_arviz as pe
from proxeb_arviz.advice import Message, use
from proxeb_arviz.cli.wording import for_the_command


@pytest.mark.parametrize(
    ("remedy", "python", "command"),
    [
        (use(missing="drop"), "missing='drop'", "--missing drop"),
        (use(keep_rows=True), "keep_rows=True", "--keep-rows"),
        (use(prior="adaptive"), "prior=pe.AdaptiveLaplace()", "--prior adaptive"),
        (use(drop="a b"), "X.drop(columns='a b')", "--drop 'a b'"),
        (use(na=-999), "X.replace(-999, np.nan)", "--na=-999"),
        (
            use("select_groups", min_correlation=0.6),
            "pe.select_groups(idata, min_correlation=0.6)",
            "proxeb select --groups --min-correlation 0.6",
        ),
        (use("sensitivity"), "pe.sensitivity(idata)", "pe.sensitivity(idata) in Python"),
    ],
)
def test_a_remedy_has_both_spellings_wherever_it_travels(remedy, python, command):
    message = "Use " + remedy + "."
    for arrived in (
        pickle.loads(pickle.dumps(message)),
        copy.deepcopy(message),
        Message.from_json(json.loads(json.dumps(message.parts))),
    ):
        assert str(pe.InputError(arrived)) == f"Use {python}."
        assert for_the_command(pe.InputError(arrived)) == f"Use {command}."


def test_a_users_text_is_never_taken_for_advice():
    text = "Column \"missing='drop'\" is constant."
    assert for_the_command(pe.DataWarning(text)) == text
