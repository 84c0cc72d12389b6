"""Cone beams, against RTK's CPU code."""

import resource
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpuproj as gp
from gpuproj import tomo
from tests.tomo import balls

from .core import Case, Timing, at_most, data, made_once, per_sweep, timed

_CAP = 2 * 10**9


def orbit(side: int, views: int, detectors: int) -> Any:
    """The detector sees all of the cube's inscribed cylinder, from 2.5 sides away."""
    angles = np.linspace(0, 2 * np.pi, views, endpoint=False)
    lengths = {"source_distance": 2.5 * side, "detector_distance": 1.25 * side}
    spacing = 1.875 * side / detectors
    return tomo.ConeBeam(angles, (detectors, detectors), side, spacing=spacing, **lengths)


_new_cone = partial(orbit, 128, 180, 192)
_chords = made_once(lambda: balls.chords(_new_cone(), balls.scaled(64)))


def _with_error(seconds: float, volume: np.ndarray) -> Timing:
    """The answer is the volume's error."""
    error = float(balls.error(volume, balls.voxels(_new_cone().size, balls.scaled(64))))
    return Timing(seconds, error, {"error": error})


def _on_balls(run: Any, sweeps: int = 0) -> Timing:
    """``run`` takes a new geometry, the data, and any ``sweeps``."""
    values = _chords()
    if sweeps:
        timing = per_sweep(lambda count: run(_new_cone(), values, count), sweeps, repeats=2)
    else:
        timing = timed(lambda: run(_new_cone(), values), repeats=4)
    return _with_error(timing.seconds, timing.answer)


def _fbp(cone: Any, values: np.ndarray, backend: str = "cpu") -> np.ndarray:
    return tomo.fbp(values, cone, backend=backend)


def _default(cone: Any, values: np.ndarray, sweeps: int, backend: str = "cpu") -> np.ndarray:
    return tomo.reconstruct(values, cone, sweeps=sweeps, backend=backend)


def _view_by_view(cone: Any, values: np.ndarray, sweeps: int) -> np.ndarray:
    method = gp.methods.sart(values[:, 0].size, order="spread", relaxation=0.3)
    return tomo.reconstruct(values, cone, method, sweeps=sweeps, backend="cpu")


def _rtk_fdk(cone: Any, values: np.ndarray) -> np.ndarray:
    from . import rtk_peer

    return rtk_peer.fdk(cone, values)


def _rtk_sart() -> Timing:
    """The quicker of a solve's second and third sweeps, and the error after one."""
    from . import rtk_peer

    volume, _ = rtk_peer.sart(_new_cone(), _chords(), 1)
    _, (first, second, third) = rtk_peer.sart(_new_cone(), _chords(), 3)
    return _with_error(min(second - first, third - second), volume)


def capped(side: int = 512, views: int = 360) -> Timing:
    """From a file to a file, with the default method. The answer is the middle slice's error."""
    import h5py

    cone, some = orbit(side, views, side), balls.scaled(side / 2)
    with tempfile.TemporaryDirectory() as folder, h5py.File(Path(folder, "a.h5"), "w") as file:
        values = file.create_dataset("values", (side, views, side), np.float32)
        for first in range(0, side, 32):
            band = cone._like(detectors=(32, side), center_row=cone.center_row - first)
            values[first : first + 32] = balls.chords(band, some)
        out = file.create_dataset("volume", cone.size, np.float32)
        resource.setrlimit(resource.RLIMIT_AS, (_CAP, _CAP))
        seconds = timed(partial(tomo.reconstruct, values, cone, out=out, backend="cpu")).seconds
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        truth = balls.voxels((2, side, side), some)[0]
        error = float(balls.error(out[side // 2 - 1], truth))
    return Timing(seconds, error, {"error": error, "peak GB": peak / 1e9})


@made_once
def _cylinder() -> tuple[Any, np.ndarray, np.ndarray]:
    """The geometry, the line integrals, and RTK's FDK of them."""
    scan = tomo.read_scan(data() / "tomography/cylinder", cone=(416.9, 201.2), horizontal=True)
    cone, values = scan.geometry(), scan[:]
    return cone, values, _rtk_fdk(cone, values)


def on_the_cylinder(every: int, **options: Any) -> Timing:
    """The answer is the correlation with RTK's FDK of all the views, inside the tube, once both are
    smoothed by a voxel."""
    from scipy.ndimage import gaussian_filter

    cone, values, of_rtk = _cylinder()
    few = cone._like(angles=cone.angles[::every])
    seconds, volume, _ = timed(partial(tomo.reconstruct, values[:, ::every], few, **options))
    y, x = (np.arange(side) - (side - 1) / 2 for side in cone.size[1:])
    inside = np.hypot(x, y[:, None]) < 50
    volumes = volume, of_rtk
    found = float(np.corrcoef([gaussian_filter(v, 1)[:, inside].ravel() for v in volumes])[0, 1])
    return Timing(seconds, found, {"correlation": found})


_BALLS = "128 x 128 x 128 from 180 views of 192 x 192"
CASES = {
    "cone-fbp": Case(
        f"Feldkamp's back-projection, {_BALLS}",
        {
            "gpuproj": partial(_on_balls, _fbp),
            "gpuproj, GPU": partial(_on_balls, partial(_fbp, backend="cuda")),
            "RTK": partial(_on_balls, _rtk_fdk),
        },
        at_most(0.1),
        {"RTK": 5},
        rounds=1,  # a process takes 20 s to load RTK
    ),
    "cone-sart": Case(
        f"SART sweep, a view at a time, {_BALLS}",
        {
            "gpuproj": partial(_on_balls, _view_by_view, 4),
            "gpuproj, the default's blocks": partial(_on_balls, _default, 4),
            "gpuproj, GPU": partial(_on_balls, partial(_default, backend="cuda"), 20),
            "RTK": _rtk_sart,
        },
        at_most(0.15),
        {"RTK": 15},
        rounds=1,
    ),
    "cone-capped": Case(
        "the default on 512 x 512 x 512 from 360 views, in 2 GB of address space",
        {"gpuproj": capped},
        at_most(0.1),
        rounds=1,
        only_by_name=True,
    ),
    "cone-cylinder": Case(
        "a measured cone-beam scan, and every sixth of its views",
        {
            "gpuproj": partial(on_the_cylinder, 1),
            "gpuproj, FDK of a sixth": partial(on_the_cylinder, 6, method="fbp"),
            "gpuproj, tv auto of a sixth": partial(on_the_cylinder, 6, tv="auto"),
        },
        lambda correlation, of_all: of_all >= 0.93 and correlation > 0.5,
        rounds=1,
        needs_data=True,
    ),
}
