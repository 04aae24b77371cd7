"""The fuzzing harnesses still fit the code, and their seeds get through the parsers."""

import importlib
from pathlib import Path

import pytest

from matsim_workplace.errors import InputError

FUZZ = Path(__file__).parents[2] / "fuzz"


@pytest.mark.parametrize("name", sorted(path.stem for path in FUZZ.glob("fuzz_*.py")))
def test_a_harness_reads_its_seeds_and_refuses_an_empty_file(tmp_path, monkeypatch, name):
    monkeypatch.syspath_prepend(FUZZ)
    harness, path = importlib.import_module(name), tmp_path / "input"
    for seed in harness.SEEDS:
        path.write_bytes(seed)
        harness.target(seed, path)
    path.write_bytes(b"")
    with pytest.raises(InputError):
        harness.target(b"", path)
