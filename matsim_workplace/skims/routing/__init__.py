"""Shortest paths on roads and through schedules."""
