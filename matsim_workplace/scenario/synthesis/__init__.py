"""A population from a synthesiser's tables, or from a census of commuters."""
