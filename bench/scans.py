"""Tomography, against ASTRA. Its CPU code has one thread, and its line projector is our A."""

import resource
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

import gpuproj as gp
from gpuproj import tomo
from gpuproj.engines.numpy import NumpyBackend

from .core import Case, Timing, agree, at_most, data, per_sweep, timed


def half_turn(size: int, views: int) -> Any:
    return tomo.ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), size)


def astra_sweeps(algorithm: str, geometry: Any, sweeps: int, **options: Any) -> Timing:
    """A run's first sweep also sums the weights, so it is not timed alone."""
    from . import astra_peer as peer

    sinogram = tomo.project_phantom(geometry)
    each = len(geometry.angles) if "SART" in algorithm else 1
    return per_sweep(
        lambda k: peer.reconstruct(algorithm, geometry, sinogram, k * each, **options), sweeps, 1
    )


@cache
def astra_sirt(geometry: Any, sweeps: int) -> dict[str, Callable[[], Timing]]:
    """ASTRA takes slices one by one, so one measurement serves a slice's case and a batch's."""
    return {
        "ASTRA": partial(astra_sweeps, "SIRT", geometry, sweeps),
        "ASTRA, GPU": partial(astra_sweeps, "SIRT_CUDA", geometry, 40),
    }


def our_matrix() -> Timing:
    timing = timed(half_turn(512, 360).matrix, 3)
    return timing._replace(answer=timing.answer @ tomo.phantom(512).ravel())


def astra_matrix() -> Timing:
    """Without ``astra.matrix.get``, which takes several times as long again to make it CSR."""
    from . import astra_peer as peer

    number = peer.projector(half_turn(512, 360))[0]
    timing = timed(lambda: peer.astra.projector.matrix(number))
    return timing._replace(answer=peer.astra.create_sino(tomo.phantom(512), number)[1])


def tooth_race(run: Any, ladder: list[int]) -> Timing:
    """The least work on the ladder that reaches the residual, and its time."""
    scan = tomo.read_scan(data() / "tomography/tooth.h5")
    geometry, sinograms = scan.geometry(296.2), scan[:]
    a, b = geometry.matrix(), sinograms.reshape(2, -1)
    for work in ladder:
        seconds, images, _ = timed(partial(run, geometry, sinograms, work))
        x = np.reshape(images, (2, -1))
        residual = (np.linalg.norm(x @ a.T - b, axis=1) / np.linalg.norm(b, axis=1)).max()
        if residual <= 0.02:
            break
    del a
    if seconds < 4:
        seconds = timed(partial(run, geometry, sinograms, work), 2).seconds
    return Timing(seconds, residual, {"views or steps": work, "residual": float(residual)})


def our_views(geometry: Any, sinograms: np.ndarray, count: int) -> np.ndarray:
    """One sweep over so many of the views."""
    views = np.linspace(0, len(geometry.angles), count, endpoint=False).astype(int)
    some = tomo.ParallelBeam(geometry.angles[views], geometry.detectors, center=geometry.center)
    method = gp.methods.sart(geometry.detectors, order="spread")
    options = {"sweeps": 1, "nonnegative": False, "backend": "cpu"}
    return tomo.reconstruct(sinograms[:, views], some, method, **options)


def astra_steps(
    algorithm: str, geometry: Any, sinograms: np.ndarray, count: int
) -> list[np.ndarray]:
    from . import astra_peer as peer

    if algorithm == "SART":  # in gpuproj's order, which serves it better than its own random one
        from gpuproj.solver.phases.orders import spread

        views = np.linspace(0, len(geometry.angles), count, endpoint=False).astype(int)[
            spread(count)
        ]
        geometry = tomo.ParallelBeam(
            geometry.angles[views], geometry.detectors, center=geometry.center
        )
        sinograms = sinograms[:, views]
    return [peer.reconstruct(algorithm, geometry, s, count) for s in sinograms]


def our_streamed(method: str, views: int) -> Timing:
    """Each view costs the same, so a few stand for a whole scan. Its matrix would not fit."""
    geometry = half_turn(2048, views)
    problem = gp.Problem.equalities(
        geometry, np.tile(tomo.project_phantom(geometry).ravel(), (16, 1))
    )
    chosen = gp.methods.sart(2048) if method == "sart" else method
    options = {"tol": 0, "backend": "cpu", "max_memory": "3.5GB"}
    timing = per_sweep(lambda k: gp.solve(problem, chosen, max_sweeps=k, **options).x[-1], 3, 1)
    assert not problem._operator.is_resident(NumpyBackend())
    return timing._replace(seconds=timing.seconds / 16)


def streamed_case(method: str, views: int) -> Case:
    return Case(
        f"{method.upper()} sweep within 3.5 GB, 2048 x 2048, {views} views, per slice of 16",
        {
            "gpuproj": partial(our_streamed, method, views),
            "ASTRA": partial(astra_sweeps, method.upper(), half_turn(2048, views), 1),
        },
        agree(0.05),
        {"ASTRA": 8},
        rounds=1,
    )


def capped() -> Timing:
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
    geometry = half_turn(2048, 1500)
    sinogram = tomo.project_phantom(geometry)
    seconds, image, _ = timed(lambda: tomo.reconstruct(sinogram, geometry, sweeps=1, backend="cpu"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    correlation = np.corrcoef(image.ravel(), tomo.phantom(2048).ravel())[0, 1]
    return Timing(seconds, 1 - correlation, {"correlation": correlation, "peak GB": peak / 1e9})


def limited_angle(run: Any) -> Timing:
    """Matthews correlation with the organisers' segmentation, after Otsu's threshold."""
    import scipy.io

    scan = tomo.read_scan(data() / "tomography/htc2022_01a_limited.mat")
    truth = scipy.io.loadmat(data() / "tomography/htc2022_01a_recon_fbp_seg.mat")["reconFullFbpSeg"]
    seconds, image, _ = timed(lambda: run(scan[0], scan.geometry()))
    image = image[24:-24, 24:-24]
    values = np.sort(image.ravel()).astype(float)
    below, share = np.cumsum(values)[:-1], np.arange(1, values.size) / values.size
    threshold = values[np.argmax((share * values.sum() - below) ** 2 / (share * (1 - share)))]
    score = np.corrcoef((image > threshold).ravel(), truth.ravel())[0, 1]
    return Timing(seconds, 1 - score, {"Matthews correlation": score})


def astra_nonnegative_sirt(sinogram: np.ndarray, geometry: Any) -> np.ndarray:
    from . import astra_peer as peer

    return peer.reconstruct("SIRT", geometry, sinogram, 100, MinConstraint=0)


_VIEWS = [105, 120, 135, 150, 181]
_ACRYLIC = 0.0052  # a little above its attenuation per pixel in the full scan

CASES = {
    "matrix": Case(
        "building the matrix of 512 x 512, 360 views",
        {"gpuproj": our_matrix, "ASTRA": astra_matrix},
        agree(1e-3),
        {"ASTRA": 20},
    ),
    "tooth": Case(
        "both tooth slices to a relative residual of 0.02, set-up included",
        {
            "gpuproj": partial(tooth_race, our_views, _VIEWS),
            "ASTRA SART": partial(tooth_race, partial(astra_steps, "SART"), _VIEWS),
            "ASTRA CGLS": partial(tooth_race, partial(astra_steps, "CGLS"), [11, 12, 14]),
        },
        at_most(0.02),
        {"ASTRA SART": 3, "ASTRA CGLS": 3},
        rounds=1,
        needs_data=True,
    ),
    "streamed-sart": streamed_case("sart", 24),
    "streamed-sirt": streamed_case("sirt", 48),
    "capped": Case(
        "the start and one sweep of 2048 x 2048, 1,500 views, in 4 GB of address space",
        {"gpuproj": capped},
        at_most(0.02),
        rounds=1,
    ),
    "limited-angle": Case(
        "htc2022_01a, a measured scan over 90 degrees",
        {
            "gpuproj, TV and an upper bound": partial(
                limited_angle, partial(tomo.reconstruct, tv=1, upper=_ACRYLIC)
            ),
            "gpuproj, TV": partial(limited_angle, partial(tomo.reconstruct, tv=1)),
            "gpuproj, tv auto": partial(limited_angle, partial(tomo.reconstruct, tv="auto")),
            "ASTRA, 100 non-negative SIRT": partial(limited_angle, astra_nonnegative_sirt),
        },
        at_most(0.5),
        rounds=1,
        needs_data=True,
    ),
}
