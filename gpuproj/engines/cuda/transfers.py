"""Copies between host and device that neither allocate nor wait, once their buffers exist."""

from typing import Any

import cupy
import numpy as np

_LEAST_BYTES = 2**16


def _pinned(nbytes: int) -> np.ndarray:
    return np.frombuffer(cupy.cuda.alloc_pinned_memory(nbytes), np.uint8, nbytes)


class Channel:
    """A pinned host buffer and its twin on the device.

    The stream must have been waited for between one `send` and the next.
    """

    def __init__(self) -> None:
        self._host = np.empty(0, np.uint8)
        self._device: Any = None
        self._last: tuple[Any, Any] = (None, None)

    def send(self, array: np.ndarray | None) -> Any:
        """The array on the device. One that is there from the last call is not sent again."""
        if array is None:
            return None
        if array is not self._last[0]:
            if self._device is None or array.nbytes > len(self._host):
                size = max(
                    2 * array.nbytes if self._device is not None else array.nbytes, _LEAST_BYTES
                )
                self._host, self._device = _pinned(size), cupy.empty(size, np.uint8)
            np.ndarray(array.shape, array.dtype, self._host)[...] = array
            self._device.data.copy_from_host_async(self._host.ctypes.data, array.nbytes)
            self._last = array, cupy.ndarray(array.shape, array.dtype, self._device.data)
        return self._last[1]

    def receive(self) -> np.ndarray:
        """What the kernels have made of the array last sent. This waits for the stream."""
        sent, self._last = self._last[0], (None, None)
        self._device.data.copy_to_host_async(self._host.ctypes.data, sent.nbytes)
        cupy.cuda.get_current_stream().synchronize()
        return np.ndarray(sent.shape, sent.dtype, self._host).copy()


def upload(array: np.ndarray | None) -> Any:
    """Through pinned memory, so that the copy can overlap the kernels of another stream."""
    if array is None:
        return None
    device = cupy.empty(array.shape, array.dtype)
    if array.size:
        staged = _pinned(array.nbytes)
        np.ndarray(array.shape, array.dtype, staged)[...] = array
        device.data.copy_from_host_async(staged.ctypes.data, array.nbytes)
        cupy.cuda.get_current_stream().synchronize()
    return device
