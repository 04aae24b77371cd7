"""What the harnesses share. Anything that a target raises, but for an InputError, is a crash."""

import atexit
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from matsim_workplace.errors import InputError

Target = Callable[[bytes, Path], None]


def run(target: Target, seeds: Sequence[bytes], words: Sequence[str] = ()) -> None:
    """Fuzz a target, which gets the input and a file that holds it. `words` guide the mutations."""
    import atheris

    folder = Path(tempfile.mkdtemp(prefix="fuzz-"))
    atexit.register(shutil.rmtree, folder)

    def one(data: bytes) -> None:
        (folder / "input").write_bytes(data)
        with suppress(InputError):
            target(data, folder / "input")

    (folder / "seeds").mkdir()
    for number, seed in enumerate(seeds):
        (folder / "seeds" / str(number)).write_bytes(seed)
        one(seed)  # compiles the kernels before the clock runs
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in words)
    (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))

    from numba.extending import is_jitted

    for name, module in list(sys.modules.items()):
        if name.startswith("matsim_workplace.formats"):
            for value in list(vars(module).values()):
                if getattr(value, "__module__", None) != name or is_jitted(value):
                    continue
                for member in vars(value).values() if isinstance(value, type) else [value]:
                    if type(member) is type(run):
                        atheris.instrument_func(member)
    atheris.Setup([*sys.argv, f"-dict={folder / 'words'}", str(folder / "seeds")], one)
    atheris.Fuzz()
