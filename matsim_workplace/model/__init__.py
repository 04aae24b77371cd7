"""Models, and their utilities for some choosers."""
