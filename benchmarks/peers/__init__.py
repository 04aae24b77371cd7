"""Other tools to measure against. Each runs in a virtual environment of its own."""

import os
import subprocess
import sys
from pathlib import Path


def python_of(work: Path, package: str) -> Path:
    """Return an interpreter that has a package, installing it on first use."""
    home = (work / "peers" / package).absolute()
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
    if subprocess.run([python, "-m", "pip", "show", package], capture_output=True).returncode:
        subprocess.run([python, "-m", "pip", "install", "--quiet", package], check=True)
    return python
