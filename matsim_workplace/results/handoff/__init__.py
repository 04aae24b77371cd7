"""The facilities and the config that MATSim gets with the plans."""
