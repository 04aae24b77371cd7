"""Coordinates, zones, and where activities are."""
