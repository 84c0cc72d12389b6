"""The arrays of a checkpoint of version 1, under the names that they have now."""

import numpy as np

from .result import Log

# What the numbers in "stage" stood for under auto, on a problem with no sets.
_AUTO_PHASES = ["one-sided rows", "mixed rows", "equality rows", "accelerated"]


def migrate(old: dict[str, np.ndarray], in_auto: bool) -> tuple[list[str], dict[str, np.ndarray]]:
    """Returns the phases that "members.phase" counts, and the arrays."""
    size, phases = len(old["outcome"]), _AUTO_PHASES if in_auto else ["method"]
    new = {f"members.{name}": old[name] for name in ("outcome", "sweeps", "steps", "rows_read")}
    new["members.phase"] = old["stage"]
    new["members.last_squares"] = old.get("squares", np.zeros(size))
    new["iterates.x"] = old["x"]
    new |= {f"history.{name}": old[f"log_{name}"] for name in Log._fields}
    if "ages" in old:
        new["momentum.previous"], new["momentum.ahead"] = old["previous"], old["ahead"]
        new["momentum.since_restart"] = old["ages"]
    if "certificates" in old:
        new["certificates.y"] = old["certificates"]
    for number, phase in enumerate(phases):
        new |= {f"{phase}/{name}": array for name, array in _sweeps(old, number).items()}
    if "anchors" in old:
        new[f"{phases[-1]}/travel.last_x"] = old["anchors"]
        new[f"{phases[-1]}/travel.level_checks"] = old["travels"][:, 0].astype(np.int64)
        new[f"{phases[-1]}/travel.last_distance"] = old["travels"][:, 1]
    if "resting" in old:
        new["method/flags.resting"], new["method/flags.lopped"] = old["resting"], old["lopped"]
        new["method/flags.is_strict"] = np.zeros(size, bool)
    if in_auto:
        new["polishing/attempts.last_at"] = old.get("polished", np.zeros(size, np.int64))
        new["polishing/attempts.is_final"] = np.zeros(size, bool)
    return phases, new


def _sweeps(old: dict[str, np.ndarray], stage: int) -> dict[str, np.ndarray]:
    """Version 1 kept these only for the stage that each member was in."""
    is_in, size = old["stage"] == stage, len(old["stage"])
    has_left = old["ran"][:, stage] & ~is_in if "ran" in old else np.zeros(size, bool)
    earlier, sums = old.get("windows", np.zeros((size, 2, 2))).transpose(1, 2, 0)
    earlier = np.where(is_in & earlier.any(axis=0), earlier, np.inf)  # zeros before the first check
    return {
        "count.sweeps": np.where(is_in, old["age"], has_left * (old["sweeps"] - old["age"])),
        "stretches.earlier_largest": earlier[0],
        "stretches.earlier_squares": earlier[1],
        "stretches.largest_sum": np.where(is_in, sums[0], 0.0),
        "stretches.squares_sum": np.where(is_in, sums[1], 0.0),
    }
