"""A copy of a result with all that it needs, for another machine."""
