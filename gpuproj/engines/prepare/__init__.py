"""What is worked out before the first sweep: blocks, weights and orders of rows."""
