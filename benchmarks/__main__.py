"""Run all benchmarks, or the named ones, and print a Markdown table."""

import argparse
import platform
from importlib import import_module
from pathlib import Path

import psutil

from benchmarks.cities import assign, city, default_run

NAMES = (
    "assign",
    "what_if",
    "zones",
    "scale",
    "diaries",
    "steps",
    "first_run",
    "compare",
    "effects",
    "choice",
    "shapes",
    "options",
    "days",
    "tables",
    "sectors",
    "skims",
    "estimate",
    "recovery",
    "commuting",
    "prediction",
    "groups",
    "future",
)

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
parser.add_argument("--work", type=Path, default=Path("build/benchmarks"), help="scratch folder")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(NAMES):
    parser.error(f"no benchmark called {', '.join(unknown)}")

arguments.work.mkdir(parents=True, exist_ok=True)
for once in assign, default_run:  # compiles the kernels, which a user waits for only once
    once(city(arguments.work, 8000, 60))
system = f"{platform.machine()}, Python {platform.python_version()}"
memory = psutil.virtual_memory().total / 1e9
print(f"{psutil.cpu_count()} cores, {memory:.0f} GB, {system}")
print("\n| What | Measured | Target | |\n|---|---|---|---|")
for name in arguments.names or NAMES:
    import_module(f"benchmarks.{name}").benchmark(arguments.work)
