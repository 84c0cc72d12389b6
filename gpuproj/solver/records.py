"""State as dataclasses of arrays, and their way into a checkpoint and back."""

import dataclasses
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._arrays import Array, namespace, place
from .._errors import InputError

R = TypeVar("R")

Records: TypeAlias = dict[str, Any]
"""Dataclasses by name. One that has not been needed yet is None."""


def copies_of(records: Records) -> dict[str, Array]:
    """Every array, as "record.field"."""
    return {
        f"{name}.{field.name}": value.copy()
        for name, record in records.items()
        if record is not None
        for field in dataclasses.fields(record)
        if hasattr(value := getattr(record, field.name), "dtype")
    }


class Saved:
    """The arrays of a checkpoint."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self.arrays = arrays

    def has(self, name: str) -> bool:
        return any(key.startswith(f"{name}.") for key in self.arrays)

    def fill_if_saved(self, name: str, record: Any) -> None:
        if self.has(name):
            self.fill(name, record)

    def fill(self, name: str, record: R) -> R:
        """Copy the saved values into a record's arrays, which say what shapes they must have."""
        for field in dataclasses.fields(record):  # type: ignore[arg-type]
            if hasattr(array := getattr(record, field.name), "dtype"):
                saved = self.arrays[f"{name}.{field.name}"]
                if saved.shape != array.shape or saved.dtype != array.dtype:
                    raise InputError(f"damaged: its {name}.{field.name} does not fit this problem")
                array[...] = place(namespace(array), saved)
        return record
