"""Large XML files as streams of columnar chunks that can be edited in place."""
