"""The package's own files: problem files, saved designs, and the tables that it writes."""
