"""Write a report as one HTML file, as chart files, and as a SimWrapper dashboard."""

import json
import re
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import jinja2
import yaml
from markupsafe import Markup
from platformdirs import user_cache_path

from matsim_workplace.errors import InputError
from matsim_workplace.journal import by_topic, paragraph
from matsim_workplace.report.charts import CONFIG
from matsim_workplace.report.content import Chart, Report, Spec
from matsim_workplace.store.folder import whole_file
from matsim_workplace.store.summary import CHARTS, PAGE, Summary
from matsim_workplace.version import TEMPLATES, VERSION

_IMAGE_WIDTH = 560

DASHBOARD, CHART_SUFFIX = "dashboard-workplace.yaml", ".vega.json"
_SCHEMA = "https://vega.github.io/schema/vega-lite/v6.json"  # what SimWrapper draws
_CARD_UNIT = 60  # pixels
# SimWrapper fails on a chart with no data at its top, and may show it on a dark page.
_FOR_SIMWRAPPER: Spec = {"$schema": _SCHEMA, "data": {"values": [{}]}, "view": {"fill": "white"}}


def script() -> str:
    """Return Vega, Vega-Lite and Vega-Embed as one script. Bundling takes seconds, so it is kept."""
    kept = user_cache_path("matsim-workplace") / f"vega-{version('vl-convert-python')}.js"
    with suppress(OSError, UnicodeError):
        if "window.vegaEmbed" in (text := kept.read_bytes().decode())[-1000:]:
            return text
    import vl_convert

    text = vl_convert.javascript_bundle()  # type: ignore[call-arg]
    with suppress(InputError), whole_file(kept) as draft:
        draft.write_bytes(text.encode())
    return text


def image(spec: Spec, kind: str) -> bytes:
    """Draw a chart as "svg" or "png"."""
    import vl_convert

    spec = {"width": _IMAGE_WIDTH} | spec
    if kind == "svg":
        return vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]).encode()
    return vl_convert.vegalite_to_png(spec, scale=2, allowed_base_urls=[])


def _json(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"), allow_nan=False)


def _spec(chart: Chart) -> Spec:
    fit = {"type": "fit", "contains": "padding"}
    return {
        "description": chart.title,
        "autosize": fit,
        "config": CONFIG,
        **chart.spec,
    }


def _template(name: str) -> str:
    return (TEMPLATES / "report" / name).read_text("utf-8")


def _page(report: Report, summary: Summary) -> str:
    data = {
        "charts": {chart.name: _spec(chart) for chart in report.charts},
        "datasets": report.datasets,
    }
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        _template("page.html")
    )
    groups = by_topic(summary["notes"])
    return template.render(
        report=report,
        summary=summary,
        assumed={topic: paragraph(topic, texts) for topic, texts in groups.items()},
        version=VERSION,
        style=Markup(_template("page.css")),
        # Nothing in a script may close it or open a comment.
        data=Markup(_json(data).replace("<", "\\u003c")),
        vega=Markup(re.sub(r"(?i)<(?=/script|!--)", r"\\x3c", script())),
        script=Markup(_template("page.js")),
    )


def as_markdown(text: str) -> str:
    """Escape every sign, so that SimWrapper shows text as it is."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


def _dashboard(report: Report, summary: Summary) -> str:
    lines = [
        f"- **{row['name']}: {row['standing']}.** {as_markdown(row['figure'])}"
        for row in report.rows
    ]
    lines += [""] * bool(lines) + [f"**{as_markdown(report.verdict)}**", ""]
    lines += [
        f"- {as_markdown(f'{f.label}: {f.value}' + (f' ({f.note})' if f.note else ''))}"
        for f in report.figures
    ]
    notes = [f"- **Warning:** {as_markdown(text)}" for text in summary["warnings"]]
    notes += [f"- {as_markdown(text)}" for text in summary["assumptions"]]
    rows = [[
        {"type": "text", "title": title, "content": "\n".join(text) + "\n"}
        for title, text in (("Result", lines), ("What was assumed", notes))
    ]]  # fmt: skip
    for section in report.sections:
        # SimWrapper redraws all cards as each one loads, so a series shows only its two ends.
        charts = [section.charts[0], section.charts[-1]] if section.narrow else section.charts
        cards: list[Spec] = [
            {
                "type": "vega",
                "title": f"{section.title}: {chart.title}" if section.narrow else chart.title,
                "description": chart.note,
                "height": -(-(chart.spec["height"] + 30) // _CARD_UNIT),
                "config": f"{CHARTS}/{chart.name}{CHART_SUFFIX}",
            }
            for chart in charts
        ]
        rows += [cards[start : start + 2] for start in range(0, len(cards), 2)]
    layout = {f"row{number}": row for number, row in enumerate(rows, 1)}
    content = {"header": {"tab": "Workplaces", "title": report.title}, "layout": layout}
    return str(yaml.safe_dump(content, sort_keys=False, allow_unicode=True, width=10**6))


def report_files(report: Report, summary: Summary) -> dict[str, str]:
    """Return by name the page, a file for each chart with its data, and the dashboard of those."""
    files = {PAGE: _page(report, summary), DASHBOARD: _dashboard(report, summary)}
    for chart in report.charts:
        text = _json(chart.spec)
        used = {
            name: rows
            for name, rows in report.datasets.items()
            if f'"data":{{"name":"{name}"}}' in text
        }
        spec = _FOR_SIMWRAPPER | _spec(chart) | ({"datasets": used} if used else {})
        files[f"{CHARTS}/{chart.name}{CHART_SUFFIX}"] = _json(spec)
    return files
