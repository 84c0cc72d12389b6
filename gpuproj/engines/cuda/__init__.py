"""The cuda backend. Only `probe` and `sources` can be imported without CuPy."""
