"""Workplaces and their jobs."""
