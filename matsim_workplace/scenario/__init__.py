"""Workers, workplaces and zones, put together."""
