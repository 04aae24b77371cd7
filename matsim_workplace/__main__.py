"""Run the command line as ``python -m matsim_workplace``."""

from matsim_workplace.cli.main import main

if __name__ == "__main__":
    main()
