"""Read what a report plots, from the page itself."""

import json

import pandas as pd
from lxml import html

# The page's marks that stand for data: not its axes, legends, dashed rules or scale bars.
MARKS = ".role-mark:not(.mark-rule, .mark-text) > *"


class Plotted:
    def __init__(self, result):
        self.page = html.fromstring((result.folder / "report.html").read_bytes())
        data = json.loads(self.page.get_element_by_id("data").text)
        self.charts, self.datasets = data["charts"], data["datasets"]

    def dataset(self, name):
        return pd.DataFrame(self.datasets[name])

    def rows(self, chart, layer=None):
        spec = self.charts[chart] if layer is None else self.charts[chart]["layer"][layer]
        return pd.DataFrame(spec["data"]["values"])

    def lines(self, chart):
        """Each series by its x."""
        return self.rows(chart).pivot(index="x", columns="series", values="y")

    def table(self, title):
        lines = self.page.xpath("//figure[.//h3=$title]//tr[td]", title=title)
        return [[cell.text_content() for cell in line] for line in lines]

    @property
    def verdict(self):
        """Its standing and its words."""
        box = self.page.find_class("verdict")[0]
        return box.get("class").split()[1], box.text
