"""One module or package for each command. Each reads from top to bottom."""
