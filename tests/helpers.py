"""Systems and comparisons that several test files use."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

import gpuproj as gp

ROOT = Path(__file__).parents[1]


def awkward_system(seed=0, m=23, n=11):
    """Rows of every kind, an empty row and column, a stored zero, and a box that binds."""
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.4) * rng.uniform(0.5, 3, (m, 1))
    a[4], a[:, 2] = 0, 0
    a = sparse.csr_array(a)
    a.data[3] = 0
    v, half = a @ rng.uniform(-1, 1, n), rng.uniform(0.05, 0.5, m)
    half[::5] = 0
    lower, upper = v - half, v + half
    lower[1::5], upper[2::5] = -np.inf, np.inf
    return gp.Problem(a, lower, upper, bounds=(-1, np.where(np.arange(n) % 2, 1, np.inf)))


def start(*shape, seed=1):
    return 2 * np.random.default_rng(seed).normal(size=shape)


def sweeps(problem, method, count, **options):
    return gp.solve(problem, method, tol=0, max_sweeps=count, **options)


def assert_close(actual, expected, relative=1e-10):
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    error = abs(actual - expected).max(initial=0)
    assert error <= relative * abs(expected).max(initial=0), (error, actual, expected)


def violation(problem, x):
    v = problem.A.astype(float) @ x.astype(float)
    return np.maximum(np.maximum(problem.lower - v, v - problem.upper), 0).max(initial=0)


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def half_turn(views, detectors, **options):
    return gp.tomo.ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), detectors, **options)


def python(code, *arguments, **options):
    """Start a script in a process of its own, which has no emulator."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], **pipes, **options)


def output_of(code, *arguments, **options):
    process = python(code, *arguments, **options)
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    return out
