"""What runs sweeps. Engines know nothing of statuses, files or tomography."""

BACKENDS = ("cuda", "cpu", "numpy")
