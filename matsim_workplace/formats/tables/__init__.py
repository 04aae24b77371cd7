"""Users' tables in, and the result's tables out."""
