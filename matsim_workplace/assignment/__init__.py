"""From a scenario and a model to a workplace for every worker."""
