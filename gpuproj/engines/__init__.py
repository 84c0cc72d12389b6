"""What runs sweeps. Engines know nothing of statuses, files or tomography."""
