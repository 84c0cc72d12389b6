"""Launches that are recorded once, as a CUDA graph, and then repeated in one call."""

import weakref
from collections.abc import Callable, Hashable
from typing import Any

import cupy

from ..traffic import Replay


class _Scratch:
    """A pool that gives its memory back when it is dropped, which CuPy's own does not."""

    def __init__(self) -> None:
        self.pool = cupy.cuda.MemoryPool()
        weakref.finalize(self, self.pool.free_all_blocks).atexit = False


class GraphReplay(Replay):
    """Work first runs as it is, which compiles and uploads what it needs. It is recorded when it
    comes round again."""

    def __init__(self) -> None:
        self._key: Hashable = None
        self._graph: Any = None
        self._scratch: _Scratch | None = None

    def __call__(self, key: Hashable, work: Callable[[], None]) -> None:
        if key is None or key != self._key:
            self._key = self._graph = self._scratch = None
            work()
            self._key = key
            return
        if self._graph is None:
            self._record(work)
        self._graph.launch(cupy.cuda.get_current_stream())

    def _record(self, work: Callable[[], None]) -> None:
        """The graph keeps the addresses of the work's temporaries, so they come from a pool that
        nothing else draws on. Only the relaxed mode lets that pool allocate meanwhile."""
        scratch, stream = _Scratch(), cupy.cuda.Stream(non_blocking=True)
        with stream, cupy.cuda.using_allocator(scratch.pool.malloc):
            try:
                stream.begin_capture(cupy.cuda.runtime.streamCaptureModeRelaxed)
                work()
            finally:
                graph = stream.end_capture() if stream.is_capturing() else None
        self._graph, self._scratch = graph, scratch
