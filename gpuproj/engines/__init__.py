"""What runs sweeps. Engines know nothing of statuses, files or tomography."""

from typing import Literal

Goal = Literal["solve", "fit", "nearest"]  # the entry point that was called

BACKENDS = ("cuda", "cpu", "numpy")
