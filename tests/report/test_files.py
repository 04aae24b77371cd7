"""The charts as files."""

import json

from charts import Plotted
from lxml import etree


def test_charts_are_saved_without_a_browser(results, tmp_path):
    change = results["compare"]
    files = {file.stem: etree.parse(file) for file in change.save_charts(tmp_path / "new")}
    assert set(files) == set(Plotted(change).charts)
    dots = files["map-workers"].xpath("//*[contains(@class, 'mark-symbol role-mark')]/*")
    assert len(dots) == (change.table("zones")["assigned_change"] != 0).sum() > 0
    images = results["estimate"].save_charts(tmp_path, "png")
    assert [file.read_bytes()[:4] for file in images] == [b"\x89PNG"] * 3


def test_chart_files_have_the_data_and_the_free_width_that_simwrapper_needs(results):
    for result in results.values():
        specs = [json.loads(file.read_bytes()) for file in (result.folder / "charts").iterdir()]
        assert {("data" in spec, "width" in spec) for spec in specs} == {(True, False)}
