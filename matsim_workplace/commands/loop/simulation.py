"""Run the user's MATSim for one round, and know after any interruption whether it finished."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import psutil

from matsim_workplace.errors import MatsimError, bad_input
from matsim_workplace.formats.matsim.runs import find_run, log_says_completed
from matsim_workplace.journal import Journal
from matsim_workplace.store.folder import read_json, write_json
from matsim_workplace.store.summary import CONFIG, FACILITIES, PLANS

_PLACEHOLDERS = re.compile(r"\{(config|plans|facilities|output)\}")
_LOG_LINES, _LOG_BYTES, _GRACE_S = 15, 1 << 14, 10


@dataclass(frozen=True)
class Round:
    """One round's files, by their absolute paths. As a path, it stands for its config."""

    number: int
    folder: Path

    @property
    def config(self) -> Path:
        return self.folder / CONFIG

    @property
    def plans(self) -> Path:
        return self.folder / PLANS

    @property
    def facilities(self) -> Path:
        return self.folder / FACILITIES

    @property
    def output(self) -> Path:
        return self.folder / "matsim"

    def __fspath__(self) -> str:
        return str(self.config)


Hook = Callable[[Round], Any]


def command_words(command: str | Sequence[str]) -> list[str]:
    """Split a command as a shell would, so that it can run without one."""
    words = list(command)
    if isinstance(command, str):
        try:
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise bad_input("--command", f"{error}".lower(), "Close each quote.") from None
    if not words:
        raise bad_input("--command", "this is empty", "Give the command that runs MATSim.")
    if operators := {"|", "||", "&&", ";", ">", ">>", "2>&1"} & set(words):
        problem = f'the command runs without a shell, so "{min(operators)}" would have no effect'
        raise bad_input("--command", problem, "Put the steps in a script, and name that.")
    return words


class Simulation:
    """A round's MATSim run.

    The round's run.json has its state: started, ended, failed, or rejected if the output could not
    be read. A run that the user starts has no such file.
    """

    def __init__(self, current: Round, journal: Journal) -> None:
        self._round, self._journal = current, journal
        self._record, self._log = current.folder / "run.json", current.folder / "matsim.log"

    @property
    def state(self) -> str | None:
        return read_json(self._record).get("state")

    def is_finished(self) -> bool:
        """Tell whether the output is that of a whole run, waiting for one that outlived its loop."""
        record, output = read_json(self._record), self._round.output
        if (state := record.get("state")) == "started":
            self._wait(record.get("process"))
        if not output.is_dir() or not (run := find_run(output)).has_times:
            return False
        completed = log_says_completed(output)
        if state == "started":  # nobody saw it end, so it must have said so itself
            return bool(completed)
        if state == "failed" and record.get("output") == self._stamp():
            return False
        if state == "ended" or (state == "rejected" and record.get("output") == self._stamp()):
            return run.final or completed is not False  # a script may hide MATSim's exit code
        return run.final if completed is None else completed

    def _stamp(self) -> list[int]:
        """Return what changes when the user runs MATSim into the output folder."""
        files = [path.stat() for path in self._round.output.glob("*") if path.is_file()]
        return [sum(f.st_size for f in files), max((f.st_mtime_ns for f in files), default=0)]

    def _is_running(self, process: tuple[int, float] | None) -> bool:
        with suppress(psutil.Error):
            if process:
                found = psutil.Process(process[0])
                is_ours = abs(found.create_time() - process[1]) < 2
                if is_ours and found.status() != psutil.STATUS_ZOMBIE:
                    return True
        with suppress(OSError), self._log.open("ab" if self._log.exists() else "rb") as log:
            return not _lock(log)
        return False

    def _wait(self, process: tuple[int, float] | None) -> None:
        if self._is_running(process):
            self._journal.tell(f"Waiting for MATSim, which is still writing to {self._log}.")
            while self._is_running(process):
                time.sleep(0.1)

    def reject(self) -> None:
        """Note that the output could not be read, so that the next call may run the round again."""
        if self._record.exists():
            write_json(self._record, {"state": "rejected", "output": self._stamp()})

    def accept(self) -> None:
        """Note that the output was read."""
        if self.state not in (None, "ended"):
            write_json(self._record, {"state": "ended"})

    def hand_over(self) -> None:
        """Make way for a run that the user starts, unless they have started it already."""
        if record := read_json(self._record):
            if record.get("output") in (None, self._stamp()):
                self._set_aside()
            self._record.unlink()

    def _set_aside(self) -> None:
        """MATSim refuses an output folder that is not empty, as a failed start leaves it."""
        if self._round.output.exists():
            aside = self._round.folder / "matsim-unfinished"
            shutil.rmtree(aside, ignore_errors=True)
            self._round.output.replace(aside)

    def run(self, hook: Hook | list[str]) -> None:
        """Run MATSim to its end, by a command or by a function."""
        self._set_aside()
        write_json(self._record, {"state": "started"})
        try:
            with self._journal.step(f"Running MATSim, round {self._round.number}"):
                if callable(hook):
                    hook(self._round)
                else:
                    self._execute(hook)
            write_json(self._record, {"state": "ended"})
            if not self.is_finished():
                output = self._round.output
                if find_run(output).has_times:
                    raise self._failure(f"ended, but the run in {output} did not reach its end")
                raise self._failure(f"left no events and no trips in {output}")
        except Exception:
            write_json(self._record, {"state": "failed", "output": self._stamp()})
            raise

    def _execute(self, words: list[str]) -> None:
        words = [
            _PLACEHOLDERS.sub(lambda m: str(getattr(self._round, m[1])), word) for word in words
        ]
        with self._log.open("wb") as log:
            _lock(log)  # all that the command starts inherit it, and hold it until they end
            try:
                process = psutil.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            except OSError as error:
                raise self._failure(f'could not start "{words[0]}" ({error.strerror})') from None
            try:
                with suppress(psutil.Error):
                    write_json(
                        self._record,
                        {"state": "started", "process": [process.pid, process.create_time()]},
                    )
                code = process.wait()
            except BaseException:
                _stop(process)
                raise
        if code:
            raise self._failure(f"ended with exit code {int(code)}")

    def _failure(self, what: str) -> MatsimError:
        text = f"Round {self._round.number}: the MATSim command {what}."
        if self._log.exists() and (size := self._log.stat().st_size):
            with self._log.open("rb") as log:
                log.seek(max(size - _LOG_BYTES, 0))
                lines = log.read().decode(errors="replace").expandtabs(4).splitlines()
            # A Java stack trace would push the cause out of sight.
            lines = [line[:300] for line in lines if not re.match(r"\s+(at |\.\.\. \d)", line)]
            text += f"\nThe end of {self._log}:\n" + "\n".join(lines[-_LOG_LINES:])
        return MatsimError(f"{text}\nEarlier rounds are kept. The same call tries this one again.")


def _lock(file: BinaryIO) -> bool:
    """Lock an open file where the system can; return false if another process holds it."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def _stop(process: Any) -> None:
    """End a process that was started here, with those that it started."""
    with suppress(psutil.Error):
        family = [*process.children(recursive=True), process]
        for member in family:
            with suppress(psutil.Error):
                member.terminate()
        for member in psutil.wait_procs(family, _GRACE_S)[1]:
            with suppress(psutil.Error):
                member.kill()
