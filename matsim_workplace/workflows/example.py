"""Write the synthetic city."""
