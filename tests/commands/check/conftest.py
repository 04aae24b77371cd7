import shutil
import sys

import pytest
from planting import build

from matsim_workplace.cli.main import main


@pytest.fixture(scope="module")
def assigned(tmp_path_factory):
    made = build(tmp_path_factory.mktemp("assigned"))
    made.assign()
    return made.folder


@pytest.fixture
def result(assigned, tmp_path):
    """A result beside its input."""
    return shutil.copytree(assigned, tmp_path / "scenario") / "out"


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["matsim-workplace", "check", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run
