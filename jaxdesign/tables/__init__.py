"""Text and tables as people save them. This folder knows columns by name, and no spaces."""
