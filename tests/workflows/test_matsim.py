from real_matsim import assert_all_arrive, simulate

import matsim_workplace as mw


def test_matsim_takes_each_worker_of_the_example_to_their_workplace(
    matsim_command, example, tmp_path
):
    result = mw.assign(example, out=tmp_path / "out", no_report=True)
    assert result.summary["moved"] > 2000
    assert_all_arrive(simulate(matsim_command, result), result)


def test_matsim_takes_each_worker_of_sioux_falls_to_their_workplace(matsim_command, data, tmp_path):
    folder = data / "siouxfalls-2014"
    plans = folder / "Siouxfalls_population.25pct.xml.gz"
    result = mw.assign(
        folder / "config_default.xml", population=plans, out=tmp_path / "out", no_report=True
    )
    assert result.summary["moved"] > 10_000
    assert_all_arrive(simulate(matsim_command, result), result)
