"""A picture of images and their convergence."""

import struct
import zlib
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from .. import _files
from .._errors import InputError
from .._extras import require


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def check_preview(path: Path) -> None:
    if path.suffix.lower() not in (".png", *((".pdf", ".svg", ".jpg") if can_plot() else ())):
        raise InputError(f"cannot draw {path}: its name must end in .png")
    _files.check_writable(path)


def _range(image: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(image, [0.001, 0.999])
    return float(low), float(high if high > low else low + 1)


def draw(path: Path, images: dict[str, np.ndarray], residuals: np.ndarray) -> None:
    """``residuals`` has a row for each slice. Without Matplotlib there are only the images."""
    with _files.replacing(path) as draft:
        if not can_plot():
            draft.write_bytes(_grey_png(list(images.values())))
            return
        figure = require("matplotlib.figure").Figure(
            (4.4 * len(images) + 3.6, 4.5), layout="constrained"
        )
        *panels, curve = figure.subplots(1, len(images) + 1, width_ratios=[4] * len(images) + [3])
        for panel, (title, image) in zip(panels, images.items(), strict=True):
            low, high = _range(image)
            panel.imshow(image, cmap="gray", vmin=low, vmax=high, aspect="equal")
            panel.set(title=title, xticks=[], yticks=[])
        shown = residuals[:: len(residuals) // 64 + 1]
        curve.plot(np.arange(shown.shape[1]) + 1, shown.T, ".-", color="C0", linewidth=1)
        curve.set(xlabel="sweep", title="relative residual met in the sweep")
        curve.set_yscale("log" if (shown > 0).any() else "linear")
        figure.savefig(draft, dpi=130)


def _grey_png(images: list[np.ndarray]) -> bytes:
    height, panels = max(len(image) for image in images), []
    for image in images:
        low, high = _range(image)
        grey = (255 * ((image - low) / (high - low)).clip(0, 1)).astype(np.uint8)
        panels.append(np.pad(grey, ((0, height - len(grey)), (0, 0))))
    lines = np.hstack([np.zeros((height, 1), np.uint8), *panels])  # each led by its filter's code

    def chunk(body: bytes) -> bytes:
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = b"IHDR" + struct.pack(">IIBBBBB", lines.shape[1] - 1, height, 8, 0, 0, 0, 0)
    bodies = (header, b"IDAT" + zlib.compress(lines.tobytes()), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, bodies))
