"""Which backends can run here, and which one a solve gets."""

import warnings
from functools import cache

from .. import _extension
from .._errors import BackendError
from .cpu.backend import CpuBackend
from .numpy import NumpyBackend
from .protocol import Backend

# Entries in a sweep, over all members, below which a GPU cannot repay its launches and copies.
_WORTH_A_GPU = 200_000


def obstacle(name: str) -> str | None:
    """Why a backend cannot run here, with the remedy; None if it can."""
    if name == "cuda":
        from .cuda.probe import cuda_obstacle

        return cuda_obstacle()
    if name == "cpu" and _extension.native is None:
        return (
            f"the compiled extension did not load ({_extension.description}); "
            "install GCC or Clang, then reinstall gpuproj with pip's --no-cache-dir"
        )
    return None


@cache
def _warn_of_fallback() -> None:
    message = f"gpuproj is using its slow numpy fallback, because {obstacle('cpu')}"
    warnings.warn(message, UserWarning, stacklevel=2)


def resolve(name: str, work: int, on_device: bool = False, has_kernels: bool = True) -> str:
    """``has_kernels`` is false for a method with a part that only array code can run."""
    if name != "auto":
        if reason := obstacle(name):
            raise BackendError(f"the {name} backend cannot run: {reason}")
        return name
    if (on_device or work >= _WORTH_A_GPU or obstacle("cpu")) and not obstacle("cuda"):
        return "cuda"
    if not has_kernels:
        return "numpy"
    if not obstacle("cpu"):
        return "cpu"
    _warn_of_fallback()
    return "numpy"


def backend_class(name: str) -> type[Backend]:
    if name == "cuda":
        from .cuda.backend import CudaBackend

        return CudaBackend
    return CpuBackend if name == "cpu" else NumpyBackend
