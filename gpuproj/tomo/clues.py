"""What the values of a scan tell, where its file is silent."""

import numpy as np

from .corrections import line_integrals, open_beam


def looks_like_counts(sinograms: np.ndarray) -> bool:
    """An object casts a shadow in counts, but stands above the edges in line integrals."""
    finite = np.nan_to_num(sinograms.astype(float), posinf=0, neginf=0)
    edge = open_beam(finite).mean()
    return bool(
        edge > 0
        and edge > finite.clip(None, 10 * edge).mean()
        and edge > 0.4 * np.quantile(finite, 0.99)
    )


def _shadow_centers(sinograms: np.ndarray) -> np.ndarray:
    """The centre of mass in each view, in columns."""
    mass = np.nan_to_num(sinograms, posinf=0, neginf=0).sum(axis=0, dtype=float)
    totals = mass.sum(axis=1)
    return mass @ np.arange(mass.shape[1]) / np.where(totals != 0, totals, 1)


def likeness_to_views(cuts: np.ndarray) -> float:
    """From one view to the next the picture changes, but its total does not."""
    values = np.nan_to_num(cuts.astype(float), posinf=0, neginf=0)
    if looks_like_counts(values):
        values = line_integrals(values)
    mass = np.nan_to_num(values).sum(axis=2)
    change = abs(np.diff(values, axis=1)).sum() / max(abs(values).sum(), 1e-300)
    return float(change / (mass.std(axis=1).sum() / max(abs(mass).mean(), 1e-300) + 1e-3))


def is_whole_turn(sinograms: np.ndarray) -> bool:
    """The centre of mass runs along a sinusoid: half of one in 180 degrees, and all in 360."""
    centers = _shadow_centers(sinograms)
    misfits = []
    for turn in (np.pi, 2 * np.pi):
        angles = np.linspace(0, turn, len(centers), endpoint=False)
        basis = np.transpose([np.ones_like(angles), np.cos(angles), np.sin(angles)])
        misfits.append(
            np.linalg.norm(centers - basis @ np.linalg.lstsq(basis, centers, rcond=None)[0])
        )
    return bool(len(centers) >= 8 and misfits[1] < 0.5 * misfits[0] and misfits[0] > 1e-3)
