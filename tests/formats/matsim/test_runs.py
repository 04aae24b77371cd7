import pytest

from matsim_workplace import InputError
from matsim_workplace.formats.matsim.runs import find_run


def find(folder, names, within=""):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    run = find_run(folder / within)
    return {stem: path.name for stem, path in run.files.items()}, run.final


@pytest.mark.parametrize("run", ["", "berlin-v5.5.3-1pct.", "7.", "output_a.1."])
@pytest.mark.parametrize("end", ["xml", "xml.gz", "xml.zst", "pb.gz", "ndjson.lz4"])
def test_the_last_events_are_found_whatever_their_name(tmp_path, run, end):
    early = [f"ITERS/it.{n}/{run}{n}.events.{end}" for n in (0, 9, 10)]
    for within in ("", "ITERS"):
        assert find(tmp_path, early, within) == ({"events": f"{run}10.events.{end}"}, False)
    last, network = f"{run}output_events.{end}", f"{run}output_network.xml.gz"
    others = [f"._{last}", f"{run}output_experienced_plans.xml.gz", f"{run}output_trips.csv.gz.bak"]
    assert find(tmp_path, [last, network, *others]) == ({"events": last, "network": network}, True)
    ninth = {"events": f"{run}9.events.{end}", "network": network}
    assert find(tmp_path, [f"{run}output_trips.csv", "trips.csv"], "ITERS/it.9") == (ninth, False)


def test_the_files_of_two_runs_are_never_mixed(tmp_path):
    files, _ = find(
        tmp_path, ["a.output_events.xml", "a.output_network.xml", "b.output_network.xml"]
    )
    assert files["network"] == "a.output_network.xml"
    with pytest.raises(InputError, match='several runs: "a", "b"'):
        find(tmp_path, ["b.output_trips.csv"])
