"""Zone-to-zone travel times and distances."""
