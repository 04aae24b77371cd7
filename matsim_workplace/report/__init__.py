"""Charts, the HTML page and the SimWrapper dashboard. Knows nothing of what they show."""
