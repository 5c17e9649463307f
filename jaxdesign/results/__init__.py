"""What users get back: designs, run sheets and scores."""
