"""Files as people save them: problem files, run tables and saved designs."""
