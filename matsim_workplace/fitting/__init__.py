"""From observed commutes to a model, and how well it fits."""
