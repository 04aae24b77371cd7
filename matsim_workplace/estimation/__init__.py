"""A model's coefficients from observed commutes."""
