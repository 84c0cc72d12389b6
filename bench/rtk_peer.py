"""RTK's CPU code, on one of our cones. Its y runs along the axis, and its z down our image rows."""

import time
from typing import Any

import itk
import numpy as np
from itk import RTK

from .core import THREADS

_IMAGE = itk.Image[itk.F, 3]

itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(THREADS)


def fdk(cone: Any, data: np.ndarray) -> np.ndarray:
    return _run(RTK.FDKConeBeamReconstructionFilter[_IMAGE].New(), cone, data)


def sart(cone: Any, data: np.ndarray, sweeps: int) -> tuple[np.ndarray, list[float]]:
    """A view at a time, from zero, with RTK's own relaxation and order.

    Also gives the clock's reading at the end of each sweep.
    """
    method = RTK.SARTConeBeamReconstructionFilter[_IMAGE, _IMAGE].New()
    method.SetNumberOfIterations(sweeps)
    marks: list[float] = []
    method.AddObserver(itk.IterationEvent(), lambda: marks.append(time.perf_counter()))
    return _run(method, cone, data), marks


def _run(method: Any, cone: Any, data: np.ndarray) -> np.ndarray:
    orbit = RTK.ThreeDCircularProjectionGeometry.New()
    for degrees in np.degrees(cone.angles):
        depth = cone.source_distance + cone.detector_distance
        orbit.AddProjection(cone.source_distance, depth, float(degrees))
    frames = itk.image_from_array(np.ascontiguousarray(data.transpose(1, 0, 2), np.float32))
    frames.SetSpacing([cone.spacing, cone.spacing, 1.0])
    frames.SetOrigin([-cone.center * cone.spacing, -cone.center_row * cone.spacing, 0.0])
    slices, rows, columns = cone.size
    volume = itk.image_from_array(np.zeros((rows, slices, columns), np.float32))
    volume.SetOrigin([(1 - side) / 2 for side in (columns, slices, rows)])
    method.SetInput(0, volume)
    method.SetInput(1, frames)
    method.SetGeometry(orbit)
    method.Update()
    return itk.array_from_image(method.GetOutput()).transpose(1, 0, 2)
