"""The uniform law on a space: split into simple shapes where it can be, and else into lines."""
