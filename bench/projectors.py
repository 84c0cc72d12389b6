"""Sweeps and whole reconstructions that are given only the geometry, against ASTRA."""

import resource
import time
from functools import partial
from typing import Any

import numpy as np

import gpuproj as gp
from gpuproj import tomo

from .core import Case, Timing, agree, per, timed
from .scans import astra_sirt, half_turn

_PHOTONS = 1e4


def our_sirt(geometry: Any, slices: int, backend: str = "cpu") -> Timing:
    """The middle one of the times from sweep to sweep, within one solve."""
    b = np.tile(tomo.project_phantom(geometry).ravel(), (slices, 1))
    solve = partial(gp.solve, gp.Problem.equalities(geometry, b), "sirt", tol=0, backend=backend)
    marks: list[float] = []
    solve(max_sweeps=6, callback=lambda _: marks.append(time.perf_counter()))
    return Timing(float(np.median(np.diff(marks))) / slices, solve(max_sweeps=1).x[-1])


def sirt_case(name: str, geometry: Any, slices: int, target: float) -> Case:
    return Case(
        f"SIRT sweep, {name}, {len(geometry.angles)} views, {per('slice', slices)}",
        {
            "gpuproj": partial(our_sirt, geometry, slices),
            "gpuproj, GPU": partial(our_sirt, geometry, slices, "cuda"),
            **astra_sirt(geometry, 2),
        },
        agree(0.05),
        {"ASTRA": target},
    )


def noisy_head(size: int, views: int, slices: int) -> tuple[Any, np.ndarray, float]:
    """Also gives the factor on the phantom."""
    geometry = half_turn(size, views)
    clean = tomo.project_phantom(geometry)
    scale = 2.5 / clean.max()
    noisy = [tomo.add_noise(scale * clean, _PHOTONS, seed) for seed in range(slices)]
    return geometry, np.array(noisy), scale


def whole(run: Any, size: int, views: int, slices: int) -> Timing:
    """From a new geometry and the sinograms to the images. The answer is the relative error."""
    geometry, sinograms, scale = noisy_head(size, views, slices)
    seconds, images, _ = timed(partial(run, sinograms, geometry))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    truth = scale * tomo.phantom(size)
    error = float(np.linalg.norm(images[-1] - truth) / np.linalg.norm(truth))
    return Timing(seconds / slices, error, {"error": error, "peak GB": peak / 1e9})


def astra_fbp(sinograms: np.ndarray, geometry: Any) -> list[np.ndarray]:
    from . import astra_peer as peer

    return [peer.reconstruct("FBP", geometry, sinogram, 1) for sinogram in sinograms]


def default_case(size: int, views: int, slices: int, target: float) -> Case:
    """ASTRA takes the slices one by one, so a few stand for all."""
    scan = (size, views, slices)
    return Case(
        f"the default reconstruction, {size} x {size}, {views:,} views, {per('slice', slices)}",
        {
            "gpuproj": partial(whole, partial(tomo.reconstruct, backend="cpu"), *scan),
            "gpuproj, FBP": partial(whole, partial(tomo.fbp, backend="cpu"), *scan),
            "ASTRA FBP": partial(whole, astra_fbp, size, views, min(slices, 4)),
        },
        lambda error, of_default: of_default <= error < 0.5,
        {"ASTRA FBP": target},
        rounds=2 if slices > 1 else 1,
    )


_SMALL, _LARGE = half_turn(512, 360), half_turn(2048, 64)
_FAN = tomo.FanBeam(
    np.linspace(0, 2 * np.pi, 360, endpoint=False),
    512,
    source_distance=1024,
    detector_distance=512,
    spacing=1.5,
)

CASES = {
    "projector-512": sirt_case("512 x 512", _SMALL, 1, 20),
    "projector-2048": sirt_case("2048 x 2048", _LARGE, 1, 20),
    "projector-512-batch": sirt_case("512 x 512", _SMALL, 32, 100),
    "projector-2048-batch": sirt_case("2048 x 2048", _LARGE, 32, 100),
    "projector-fan": sirt_case("a fan, 512 x 512", _FAN, 1, 10),
    "projector-fan-batch": sirt_case("a fan, 512 x 512", _FAN, 32, 70),
    "default-512": default_case(512, 540, 64, 5),
    "default-2048": default_case(2048, 1500, 1, 1),
}
