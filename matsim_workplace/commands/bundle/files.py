"""Where each of the sender's files goes in a bundle."""

import os
import re
import shutil
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from matsim_workplace.store.inputs import companions

INPUT_FOLDER = "inputs"


def _portable(way: str) -> str:
    """Replace what some systems do not allow in a name."""
    return re.sub(r'[\x00-\x1f\\:*?"<>|\ud800-\udfff]', "_", way)


class BundleFiles:
    """Copies each file once, under its own name. A name that is taken goes to a numbered folder."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.places: dict[Path, Path] = {}  # by the sender's path
        self._taken: set[str] = set()

    def put(self, source: Path, target: Path) -> None:
        """Copy a file to a given place."""
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
        self.places.setdefault(source.resolve(), target)

    def add(self, setting: str, path: Path) -> Path:
        """Copy an input with its companions, which keep their places around it. Return its place."""
        path = path.resolve()
        if path not in self.places:
            group = [path, *companions(setting, path)]
            top = os.path.commonpath([os.path.normpath(member.parent) for member in group])
            if (Path(top) / "ITERS").is_dir() and path.is_dir() and path.is_relative_to(top):
                top = str(Path(top).parent)  # one iteration, and the files of its run
            ways = [_portable(Path(os.path.relpath(member, top)).as_posix()) for member in group]
            folder = self._room_for(ways)
            for member, way in zip(group, ways, strict=True):
                if member.is_dir():
                    (folder / way).mkdir(parents=True, exist_ok=True)
                    self.places[member] = folder / way
                else:
                    self.put(member, folder / way)
        return self.places[path]

    def _room_for(self, ways: Sequence[str]) -> Path:
        tops = {way.partition("/")[0].casefold() for way in ways}
        for number in count(1):
            prefix = f"{number}/" if number > 1 else ""
            names = {prefix + top for top in tops}
            is_clear = not (self.root / INPUT_FOLDER / str(number)).is_file()
            if is_clear and not names & self._taken:
                break
        self._taken |= names | {str(number)}
        return self.root / INPUT_FOLDER / prefix
