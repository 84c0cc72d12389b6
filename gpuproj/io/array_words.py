"""The steps of kernels/host/words.h in NumPy, for an install without the extension.

Word k is ``data[starts[k]:ends[k]]``, and `PADDING` ends the data.
"""

import numpy as np

PADDING = b" " * 64  # so that a window this wide fits at every word

_SPACE, _TAB, _RETURN = b" \t\r"  # white space is the first, and all from the second to the third
_BLOCK = 8  # bytes that are compared at once
_BLOCK_MASKS = np.array([256**size - 1 for size in range(_BLOCK + 1)], np.uint64)
_MULTIPLIER = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio, which spreads keys well
# Up to so many words, arrays are not worth setting up to:
_FEW_TO_CUT = 80  # cut their texts out
_FEW_TO_NUMBER = 200  # find those that are the same


def split(data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The starts and ends, and which words follow a line feed. White space starts the data."""
    codes = np.frombuffer(data, np.uint8)
    inside = codes > _RETURN
    inside ^= codes == _SPACE
    inside |= codes < _TAB
    edges = (inside[1:] != inside[:-1]).nonzero()[0]
    edges += 1
    starts, ends = edges[::2].copy(), edges[1::2]
    is_head = np.zeros(len(starts) + 1, bool)
    is_head[starts.searchsorted(line_feeds(data))] = True
    return starts, ends, is_head[:-1]


def line_feeds(data: bytes) -> np.ndarray:
    return (np.frombuffer(data, np.uint8) == ord("\n")).nonzero()[0]


def joined(data: bytes, starts: np.ndarray, ends: np.ndarray) -> bytes:
    """With a line feed between each two."""
    return b"\n".join(_texts(data, starts, ends))


def distinct(data: bytes, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first word with each text, and for each word the number of its text."""
    first = _first_equal(data, starts, ends)
    firsts = (first == np.arange(len(first))).nonzero()[0]
    code_of = np.empty(len(first), np.intp)
    code_of[firsts] = np.arange(len(firsts))
    return firsts, code_of[first]


def _texts(data: bytes, starts: np.ndarray, ends: np.ndarray) -> list[bytes]:
    if len(starts) > _FEW_TO_CUT and (blocks := _padded(data, starts, ends - starts)) is not None:
        return blocks.view(f"S{blocks.shape[1] * _BLOCK}").ravel().tolist()
    return [data[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _first_equal(data: bytes, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each word, the first that has the same text."""
    if len(starts) <= _FEW_TO_NUMBER:
        first_of: dict[bytes, int] = {}
        places = map(first_of.setdefault, _texts(data, starts, ends), range(len(starts)))
        return np.fromiter(places, np.intp, len(starts))
    lengths = ends - starts
    if lengths.max() <= _BLOCK:
        return _first_equal_row(_blocks(data, starts, lengths, 1))
    widths = (lengths + _BLOCK - 1) // _BLOCK
    first = np.empty(len(starts), np.intp)
    for width in np.bincount(widths).nonzero()[0].tolist():
        some = (widths == width).nonzero()[0]
        first[some] = some[_first_equal_row(_blocks(data, starts[some], lengths[some], width))]
    return first


def _first_equal_row(blocks: np.ndarray, multiplier: int = _MULTIPLIER) -> np.ndarray:
    """Rows that lose their slot of a hash table to a different row try again, with another hash."""
    count, width = blocks.shape
    bits = count.bit_length() + 1
    slots = blocks[:, 0] * np.uint64(multiplier)
    for k in range(1, width):
        slots ^= slots >> np.uint64(32)
        slots += blocks[:, k]
        slots *= np.uint64(multiplier)
    slots >>= np.uint64(64 - bits)
    slots = slots.view(np.int64)
    table = np.empty(2**bits, np.intp)
    table[slots[::-1]] = np.arange(count - 1, -1, -1)  # of several writes, the last one stays
    first = table[slots]
    differs = blocks.take(first, axis=0) != blocks
    lost = (differs[:, 0] if width == 1 else differs.any(axis=1)).nonzero()[0]
    if len(lost):
        first[lost] = lost[_first_equal_row(blocks[lost], multiplier * _MULTIPLIER % 2**64)]
    return first


def _padded(data: bytes, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray | None:
    """As `_blocks`, for words of any lengths; None if one is too long for that."""
    width = -(-int(lengths[lengths.argmax()]) // _BLOCK)
    if width == 1:
        return _blocks(data, starts, lengths, 1)
    if width * _BLOCK > len(PADDING):
        return None
    blocks = _windows(data, starts, width)
    for k in range(width):
        blocks[:, k] &= _BLOCK_MASKS.take(lengths - k * _BLOCK, mode="clip")
    return blocks


def _blocks(data: bytes, starts: np.ndarray, lengths: np.ndarray, width: int) -> np.ndarray:
    """A row of ``width`` integers for each word: its bytes, and then zeros."""
    blocks = _windows(data, starts, width)
    blocks[:, -1] &= _BLOCK_MASKS[lengths - (width - 1) * _BLOCK]
    return blocks


def _windows(data: bytes, starts: np.ndarray, width: int) -> np.ndarray:
    size = width * _BLOCK
    windows = np.ndarray(len(data) - size + 1, f"V{size}", data, strides=(1,))
    return windows[starts].view("<u8").reshape(-1, width)
