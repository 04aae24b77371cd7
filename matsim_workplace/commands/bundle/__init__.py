"""The command `bundle`: a result with its inputs, for another machine."""
