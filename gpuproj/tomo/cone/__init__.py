"""Cone beams. Their slices depend on each other, so a volume is one problem."""
