"""The error of the images, on scans whose values come from exact chords.

``python -m bench.quality`` prints it, over that of filtered back-projection, for each object,
number of views and dose. The cases time ``tv="auto"`` against svmbir.
"""

from functools import partial
from typing import Any

import numpy as np

from gpuproj import tomo
from gpuproj.tomo.filtering import FILTERS
from tests.tomo.phantoms import OBJECTS, error, noisy_scan

from .core import THREADS, Case, Timing, timed

_SIZE = 256
_DOSES = (1e3, 1e4, 1e5, 1e6)


def error_of_best_filter(sinogram: np.ndarray, geometry: Any, truth: np.ndarray) -> float:
    return min(error(tomo.fbp(sinogram, geometry, name), truth) for name in FILTERS)


def race(run: Any, views: int) -> Timing:
    """The mean over the objects. Each is done twice, so svmbir finds its matrix on disk;
    making that takes it up to a minute."""
    seconds, shares = [], []
    for name in OBJECTS:
        geometry, truth, sinogram = noisy_scan(name, _SIZE, views, 1e4)
        timing = timed(partial(run, sinogram, geometry), 2)
        seconds.append(timing.seconds)
        shares.append(error(timing.answer, truth) / error_of_best_filter(sinogram, geometry, truth))
    least, most = float(min(shares)), float(max(shares))
    facts = {"error over the best FBP's from": least, "up to": most}
    return Timing(float(np.mean(seconds)), most, facts)


def with_svmbir(sinogram: np.ndarray, geometry: Any) -> np.ndarray:
    import svmbir

    options = {"num_threads": THREADS, "verbose": 0, "svmbir_lib_path": "build/svmbir"}
    volume = svmbir.recon(sinogram[:, None], geometry.angles, weight_type="transmission", **options)
    return volume[0].T


CASES = {
    f"tv-{views}": Case(
        f"total variation, {_SIZE} x {_SIZE}, {views} views, 10,000 photons",
        {
            "gpuproj": partial(race, partial(tomo.reconstruct, tv="auto", backend="cpu"), views),
            "svmbir": partial(race, with_svmbir, views),
        },
        lambda share, ours: ours <= 0.7 and share < 1.5,
        {"svmbir": 1},
        rounds=1,
    )
    for views in (45, 400)
}


def default_over_ramp(geometry: Any, truth: np.ndarray, sinogram: np.ndarray) -> float:
    ours, plain = tomo.reconstruct(sinogram, geometry), tomo.fbp(sinogram, geometry)
    return error(ours, truth) / error(plain, truth)


def tv_over_best(geometry: Any, truth: np.ndarray, sinogram: np.ndarray) -> float:
    ours = tomo.reconstruct(sinogram, geometry, tv="auto")
    return error(ours, truth) / error_of_best_filter(sinogram, geometry, truth)


def main() -> None:
    for measure, counts in ((default_over_ramp, (45, 180, 400, 1000)), (tv_over_best, (45, 400))):
        print(f"{measure.__name__}, at {', '.join(f'{dose:.0e}' for dose in _DOSES)} photons")
        for views in counts:
            for name in OBJECTS:
                shares = (measure(*noisy_scan(name, _SIZE, views, dose)) for dose in _DOSES)
                print(f"  {views:4} views, {name:11}", *(f"{share:.2f}" for share in shares))


if __name__ == "__main__":
    main()
