"""Second-order steps that close the cases on which projections crawl.

They work on one member, on the host, in float64, and minimise the squared violation of the
equilibrated system. They are allowed to fail: what they find counts only if it passes the ordinary
stop test or certificate test.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from .interior import interior_steps
from .newton import newton_steps
from .scaled import Scaled


@dataclass
class Findings:
    """Filled in as the steps go, so that they are of use even if the steps are stopped."""

    x: np.ndarray  # the least violating point met
    certificate: np.ndarray | None = None


@np.errstate(all="ignore")
def polish(system: Scaled, found: Findings, tol: float) -> None:
    """Active-set steps are quick when few constraints have to change sides, and interior steps
    when many do; the former then finish what the latter leave."""
    best = z = system.start(found.x)
    least = system.objective(best)
    rounds = [(newton_steps, 5), (interior_steps, 60), (newton_steps, 300)]
    if not system.least_squares.is_direct:
        rounds = [(newton_steps, 20)]
    for steps, most in rounds:
        y = None
        try:
            for z, y in islice(steps(system, z, tol), most):  # noqa: B020 (the next round goes on)
                if system.violation(z) <= tol:
                    found.x = system.unscaled(z)
                    return
                if (objective := system.objective(z)) < least:
                    best, least = z, objective
                found.x = system.unscaled(best)
                if system.suggests_infeasibility(y) and _is_proved(system, y, best, found, tol):
                    return
        except np.linalg.LinAlgError:
            z = best
        if y is not None and _is_proved(system, y, best, found, tol):
            return
    found.x = system.unscaled(best)


def _is_proved(
    system: Scaled, y: np.ndarray, best: np.ndarray, found: Findings, tol: float
) -> bool:
    found.certificate = system.proof(y)
    if found.certificate is not None:
        found.x = _least_violation(system, best, tol)
    return found.certificate is not None


def _least_violation(system: Scaled, z: np.ndarray, tol: float) -> np.ndarray:
    """With the box made nearly rigid, the penalised minimiser is nearly the constrained one."""
    try:
        steps = islice(newton_steps(system, z, tol, box_weight=1e6), 30)
        z = min([z, *(point for point, _ in steps)], key=system.objective)
    except np.linalg.LinAlgError:
        pass
    return system.unscaled(z)
