"""An assignment's tables and files, and their comparison with another's."""
