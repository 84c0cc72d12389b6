"""Tomography: from a scanner's file to images.

Images are (row, column) with row 0 on top and the rotation axis in their middle. Sinograms are
(view, detector), or (slice, view, detector). Angles are in radians.

>>> import numpy as np
>>> geometry = ParallelBeam(np.linspace(0, np.pi, 90, endpoint=False), detectors=64)
>>> image = reconstruct(project_phantom(geometry), geometry)
>>> bool(np.corrcoef(image.ravel(), phantom(64).ravel())[0, 1] > 0.95)
True
"""

from .center import find_center
from .cone.geometry import ConeBeam
from .corrections import estimate_noise, line_integrals, suppress_stripes
from .direct import fbp
from .geometry import FanBeam, ParallelBeam
from .phantoms import add_noise, phantom, project_phantom
from .reconstruction import reconstruct
from .scan import Scan, read_scan
from .variation import total_variation

__all__ = [
    "ConeBeam",
    "FanBeam",
    "ParallelBeam",
    "Scan",
    "add_noise",
    "estimate_noise",
    "fbp",
    "find_center",
    "line_integrals",
    "phantom",
    "project_phantom",
    "read_scan",
    "reconstruct",
    "suppress_stripes",
    "total_variation",
]
