"""Choosers, destinations and capacities: arrays in, arrays out."""
