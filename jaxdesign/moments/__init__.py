"""A problem as arrays: bases, the model, the blocks of the relaxation and the certificate."""
