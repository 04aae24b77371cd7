"""Fit coefficients, decays and constants to observed choices."""
