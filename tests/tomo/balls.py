"""Balls, their exact projections by a cone, and their voxels. None of it uses the package."""

import numpy as np

# Value; slice, row and column from the volume's middle; radius. The unit is half its side.
BALLS = np.array(
    [
        (1.0, 0.05, -0.1, 0.05, 0.55),
        (0.8, 0.35, -0.3, 0.25, 0.15),
        (-0.5, -0.15, 0.1, -0.2, 0.2),
        (1.5, -0.45, 0.5, 0.4, 0.14),
    ]
)


def scaled(half_side, balls=BALLS):
    return np.asarray(balls) * [1, *[half_side] * 4]


def chords(cone, balls, roll=0.0):
    """(row, view, column). A positive roll leans the axis towards higher columns in higher rows."""
    rows, columns = cone.detectors
    v, u = np.meshgrid(
        np.arange(rows) - cone.center_row, np.arange(columns) - cone.center, indexing="ij"
    )
    u, v = u * np.cos(roll) - v * np.sin(roll), v * np.cos(roll) + u * np.sin(roll)
    depth = np.full(u.shape, cone.source_distance + cone.detector_distance)
    rays = np.stack([u * cone.spacing, depth, v * cone.spacing], axis=-1)
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    data = np.zeros((rows, len(cone.angles), columns), np.float32)
    for view, angle in enumerate(cone.angles):
        cos, sin = np.cos(angle), np.sin(angle)
        for value, z, down, x, radius in balls:
            centre = np.array(
                [x * cos - down * sin, cone.source_distance - x * sin - down * cos, z]
            )
            missing = centre @ centre - (rays @ centre) ** 2
            data[:, view] += 2 * value * np.sqrt((radius**2 - missing).clip(0))
    return data


def voxels(size, balls):
    places = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in size), indexing="ij", sparse=True)
    volume = np.zeros(size, np.float32)
    for value, *centre, radius in balls:
        distance = np.sqrt(sum((at - c) ** 2 for at, c in zip(places, centre, strict=True)))
        volume += value * (radius - distance + 0.5).clip(0, 1)
    return volume


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
