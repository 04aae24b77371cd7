"""The API where people call it: a plain script, a notebook, and any operating system."""

import ast
import asyncio
import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from loop_town import city, files  # noqa: F401

import matsim_workplace as mw

# ruff: noqa: F811

PACKAGE = Path(mw.__file__).parent
POSIX_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
PORTABLE = {
    "os": {
        "PathLike",
        "cpu_count",
        "devnull",
        "environ",
        "pathsep",
        "fspath",
        "getpid",
        "name",
        "path",
        "sep",
    },
    "signal": {"SIGINT", "SIGTERM", "SIG_IGN", "default_int_handler", "getsignal", "signal"},
}


def test_a_script_needs_no_main_guard(city):
    settings = {name: str(path) for name, path in city.settings.items()}
    script = (
        "import matsim_workplace\n"
        "print('started')\n"
        f"result = matsim_workplace.assign(**{settings!r}, out='out', threads=2, no_report=True)\n"
        "print(len(result.table('assignments')))\n"
    )
    command = [sys.executable, city.write(None, "script.py", script)]
    done = subprocess.run(command, cwd=city.folder, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout.split(), done.stderr) == (0, ["started", "40"], "")


def in_event_loop(work):
    async def cell():
        return work()

    return asyncio.run(cell())


def test_a_notebook_s_event_loop_and_thread_give_the_same_files(city):
    def work():
        result = city.assign(no_report=False, threads=2)
        assert "<iframe" in result._repr_html_()
        assert mw.check(result.folder).persons == 40
        city.loop(1, out=city.folder / "loop", command=city.command)
        return files(result.folder), files(city.folder / "loop/final")

    with ThreadPoolExecutor(1) as pool:
        found = pool.submit(in_event_loop, work).result()
    assert found == work()


def nodes(tree):
    """Walk a module, but for what is under a test of sys.platform."""
    yield tree
    if not (isinstance(tree, ast.If) and "sys.platform" in ast.unparse(tree.test)):
        for child in ast.iter_child_nodes(tree):
            yield from nodes(child)


@pytest.fixture(scope="module")
def names():
    """Each module that the package imports, and each `a.b` that it uses."""
    modules, attributes = set(), set()
    for file in PACKAGE.rglob("*.py"):
        for node in nodes(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module.split(".")[0])
                attributes |= {(node.module, alias.name) for alias in node.names}
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                attributes.add((node.value.id, node.attr))
    return modules, attributes


def test_nothing_needs_posix(names):
    modules, attributes = names
    assert not modules & POSIX_MODULES
    assert ("os", "getpid") in attributes
    assert not {(a, b) for a, b in attributes if a in PORTABLE and b not in PORTABLE[a]}


def test_each_library_that_is_imported_is_a_stated_dependency(names):
    def plain(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    stated, providers = (
        set(map(plain, project["project"]["dependencies"])),
        packages_distributions(),
    )
    libraries = names[0] - sys.stdlib_module_names - {"matsim_workplace"}
    assert "numpy" in libraries
    assert not {name for name in libraries if not stated & set(map(plain, providers[name]))}
