"""Data files that ship with the package: presets and the texts of the example."""
