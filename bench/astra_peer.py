"""ASTRA's code, for the benchmarks and as an independent answer in the tests."""

from typing import Any

import astra
import numpy as np

import gpuproj as gp


def projector(geometry: Any) -> tuple[int, Any, Any]:
    volume = astra.create_vol_geom(*geometry.size)
    common = (geometry.spacing, geometry.detectors, geometry.angles)
    if isinstance(geometry, gp.tomo.FanBeam):
        distances = geometry.source_distance, geometry.detector_distance
        kind, rays = "line_fanflat", astra.create_proj_geom("fanflat", *common, *distances)
    else:
        kind, rays = "line", astra.create_proj_geom("parallel", *common)
    if shift := (geometry.detectors - 1) / 2 - geometry.center:
        rays = astra.geom_postalignment(rays, shift)
    return astra.create_projector(kind, rays, volume), rays, volume


def matrix(geometry: Any) -> Any:
    return astra.matrix.get(astra.projector.matrix(projector(geometry)[0]))


def reconstruct(
    algorithm: str, geometry: Any, sinogram: np.ndarray, iterations: int, **options: Any
) -> np.ndarray:
    number, rays, volume = projector(geometry)
    image = astra.data2d.create("-vol", volume)
    config = astra.astra_dict(algorithm) | {"ReconstructionDataId": image}
    config |= {} if algorithm.endswith("CUDA") else {"ProjectorId": number}
    config |= {"ProjectionDataId": astra.data2d.create("-sino", rays, np.float32(sinogram))}
    astra.algorithm.run(astra.algorithm.create(config | {"option": options}), iterations)
    return astra.data2d.get(image)
