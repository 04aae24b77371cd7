"""A synthetic island city, at any size."""
