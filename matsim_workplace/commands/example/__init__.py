"""The command `example`: a synthetic island city."""
