"""Judge plans and facilities as MATSim would, whatever wrote them."""
