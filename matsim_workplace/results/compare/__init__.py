"""The effects between results, and who gains."""
