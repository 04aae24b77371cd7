"""The JavaScript that draws charts in a browser, and the same for image files."""

from contextlib import suppress
from importlib.metadata import version

from platformdirs import user_cache_path

from matsim_workplace.errors import InputError
from matsim_workplace.report.content import Spec
from matsim_workplace.store.folder import whole_file

_IMAGE_WIDTH = 560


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
