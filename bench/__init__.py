"""Benchmarks against other solvers, and the counted budgets of the CUDA kernels."""
