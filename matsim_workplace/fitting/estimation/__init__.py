"""Coefficients by maximum likelihood, on the full choice set."""
