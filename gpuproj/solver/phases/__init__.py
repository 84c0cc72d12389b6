"""The kinds of work that a solve is made of."""
