"""The exceptions that gpuproj raises."""

from typing import Any


class InputError(ValueError):
    """An argument or a file is wrong. The message names it, the cause and the fix."""


class BackendError(RuntimeError):
    """The backend asked for cannot run here. The message gives the remedy."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a solve. ``result`` is the `Result` that it had reached."""

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return "the solve was interrupted; .result has its iterate"
