"""Find beam intensities that meet dose limits, or learn which limits conflict.

The patient is a disc with a tumour that curls round an organ. The dose in a voxel is taken to be
the length of each beamlet within it; a real dose matrix comes from gp.io.read_problem("dij.mat").
"""

from collections import Counter

import numpy as np

import gpuproj as gp

SIZE = 48
beams = gp.tomo.ParallelBeam(np.linspace(0, np.pi, 9, endpoint=False), SIZE)
dose = beams.matrix(np.float64).T  # a row for each voxel, a column for each beamlet

y, x = (np.indices((SIZE, SIZE)) - (SIZE - 1) / 2).reshape(2, -1)
radius = np.hypot(x, y)
organ, tumour = radius < 6.5, (radius > 7) & (radius < 11) & (y < 2)
kinds = np.where(organ, "organ", np.where(tumour, "tumour", "tissue"))

plan = gp.Problem(dose, bounds=(0, None), row_names=[f"{k} {i}" for i, k in enumerate(kinds)])
for organ_limit in (45, 2):  # gray
    lower = np.where(tumour, 57, 0)
    upper = np.where(organ, organ_limit, np.where(tumour, 63, 55))
    result = gp.solve(plan.replace(lower=lower, upper=upper), tol=1e-3)
    print(f"organ at most {organ_limit} Gy: {result.status}")
    if result.success:
        delivered = dose @ result.x
        print(f"  tumour {delivered[tumour].min():.1f} to {delivered[tumour].max():.1f} Gy")
        print(f"  organ up to {delivered[organ].max():.1f} Gy")
    else:
        print("  the limits in conflict:", dict(Counter(n.split()[0] for n in result.conflicts)))
