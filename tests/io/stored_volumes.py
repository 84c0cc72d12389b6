"""The reconstructions by named methods whose folders are kept in stored/, half done.

``python -m tests.io.stored_volumes OUT.zip`` writes such an archive with the gpuproj that is
installed. It has each folder, and the images of the same call made without a break.
"""

import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np

import gpuproj as gp

from ..helpers import start

OPTIONS = {
    "default": {},
    "tv": {"tv": 1, "sweeps": 5, "support": "circle"},
    "flagging": {"noise": 0.01, "flagging": True},
    "kaczmarz": {"method": "kaczmarz"},
}


def reconstruction(name, folder=None):
    """Five slices in groups of one, with views that are out of order."""
    geometry = gp.tomo.ParallelBeam(np.arange(40) * 1.94 % np.pi, 12)
    sinograms = gp.tomo.project_phantom(geometry) + 0.05 * start(5, 40, 12)
    options = {"max_memory": 200_000, "checkpoint": folder, "progress": True}
    return gp.tomo.reconstruct(sinograms, geometry, **options, **OPTIONS[name])


def write_archive(path):
    with tempfile.TemporaryDirectory() as temporary:
        for name, options in OPTIONS.items():
            np.save(Path(temporary, name), reconstruction(name))
            # The bar hears of each sweep and of each group. This stops the second in its third.
            ticks = [None] * (options.get("sweeps", 8) + 3) + [KeyboardInterrupt]
            with mock.patch("tqdm.tqdm.update", side_effect=ticks), suppress(KeyboardInterrupt):
                reconstruction(name, Path(temporary, name))
        shutil.make_archive(path.removesuffix(".zip"), "zip", temporary)


if __name__ == "__main__":
    write_archive(sys.argv[1])
