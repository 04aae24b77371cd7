"""One module per command, and the results that they write."""
