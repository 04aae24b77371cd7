"""The rest of a moved worker's day."""
