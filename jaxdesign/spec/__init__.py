"""What the user asks: spaces, models and moments, read into exact polynomials."""
