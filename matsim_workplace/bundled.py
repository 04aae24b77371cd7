"""The presets, the example's texts and the report page."""

from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path


def templates() -> Traversable:
    """Return their folder.

    It is part of the package only once that is installed. Python that is started in a clone
    imports the source instead, which has the folder beside it.
    """
    try:
        return resources.files("matsim_workplace.templates")
    except ModuleNotFoundError:
        return Path(__file__).parent.parent / "templates"
