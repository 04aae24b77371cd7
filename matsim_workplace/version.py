"""The version of the package and of the files that it writes, and the texts that it ships."""

from importlib import resources

VERSION = "0.2.0"
FORMAT_VERSION = 2


TEMPLATES = resources.files("matsim_workplace") / "templates"
