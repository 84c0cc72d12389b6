"""ASTRA's CPU code, as an independent answer."""

import numpy as np
import pytest

import gpuproj as gp

astra = pytest.importorskip("astra")


def projector(geometry):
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


def matrix(geometry):
    return astra.matrix.get(astra.projector.matrix(projector(geometry)[0]))


def reconstruct(algorithm, geometry, sinogram, iterations, **options):
    number, rays, volume = projector(geometry)
    image = astra.data2d.create("-vol", volume)
    config = astra.astra_dict(algorithm) | {"ProjectorId": number, "ReconstructionDataId": image}
    config |= {"ProjectionDataId": astra.data2d.create("-sino", rays, np.float32(sinogram))}
    astra.algorithm.run(astra.algorithm.create(config | {"option": options}), iterations)
    return astra.data2d.get(image)
