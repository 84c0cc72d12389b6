"""What runs a sweep. Backends know nothing of statuses, files or tomography."""
