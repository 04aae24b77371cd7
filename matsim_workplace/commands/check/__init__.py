"""The command `check`: find what would stop MATSim, or mislead it."""
