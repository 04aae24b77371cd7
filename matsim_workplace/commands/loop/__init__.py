"""The command `loop`: assign and run MATSim in turns."""
