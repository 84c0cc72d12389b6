"""The cpu backend: whole plans in the compiled extension."""
