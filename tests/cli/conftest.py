import shlex

import pytest

from proxeb_arviz.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a line of the command in an empty folder, and check its status."""
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        try:
            code = main(shlex.split(line))
        except SystemExit as exit:
            code = exit.code
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured

    return call
