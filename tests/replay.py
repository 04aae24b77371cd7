"""Stands in for MATSim by copying recorded output. It simulates nothing.

As a command: replay.py RECORDING OUTPUT [WORD...]. Files beside the recording steer it: with
`fail-N` round N fails, and with `hold-N` it waits, half done, until that file is gone.
"""

import json
import os
import shutil
import sys
import time
from pathlib import Path

COMPLETED = "INFO MatsimRuntimeModifications S H U T D O W N   ---   shutdown completed.\n"


def note(recording, name, value):
    with (recording.parent / name).open("a") as file:
        file.write(json.dumps(value) + "\n")


def noted(recording, name):
    path = recording.parent / name
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def replay(recording, output):
    number, log = int(output.parent.name[-2:]), output / "logfile.log"
    output.mkdir()  # like MATSim, refuse what an earlier start left
    log.write_text("INFO ITERATION 0 BEGINS\n")
    (output / "ITERS/it.0").mkdir(parents=True)
    for events in recording.glob("output_events.*"):
        shutil.copyfile(events, output / "ITERS/it.0" / events.name.replace("output_", "0."))
    note(recording, "started", [number, os.getpid()])
    for _ in range(3000):
        if not (recording.parent / f"hold-{number}").exists():
            break
        time.sleep(0.02)
    if (recording.parent / f"fail-{number}").exists():
        sys.stdout.writelines(f"line {n}\n" for n in range(100))
        sys.stdout.write("java.lang.OutOfMemoryError\n" + "\tat org.matsim.Somewhere\n" * 40)
        sys.exit(7)
    for path in recording.glob("output_*"):
        shutil.copyfile(path, output / path.name)
    log.write_text(COMPLETED)
    note(recording, "finished", number)


if __name__ == "__main__":
    note(Path(sys.argv[1]), "words", sys.argv[3:])
    replay(Path(sys.argv[1]), Path(sys.argv[2]))
