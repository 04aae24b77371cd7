"""Readers and writers, one module per format. They know nothing of the model."""
