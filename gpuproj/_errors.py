"""The exceptions that gpuproj raises."""

from typing import Any


class InputError(ValueError):
    """An argument or a file is wrong.

    It is a ``ValueError``. The message names the argument, the cause and the fix, and in an array
    the first bad index.
    """


class BackendError(RuntimeError):
    """The backend asked for cannot run here. The message gives the remedy."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a call. ``result`` is what it would have returned, as far as it had got.

    It is a ``KeyboardInterrupt``. The result is a `Result` from `solve`, a list of them from
    `solve_many`, and the images from `tomo.reconstruct`, where ``finished`` counts the first
    slices that are final.
    """

    finished: int | None = None

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result

    def __repr__(self) -> str:
        return f"Interrupted({str(self)!r})"  # not the result, which may be a long list

    def __str__(self) -> str:
        return "the solve was interrupted; .result has what it had reached"
