"""MATSim's files, one module for each."""
