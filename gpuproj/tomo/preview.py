"""A picture of images and their convergence."""

import struct
import zlib
from importlib.util import find_spec
from pathlib import Path
from typing import Any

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
        widths = [4.4] * len(images) + [3.6] * bool(residuals.size)
        figure = require("matplotlib.figure").Figure((sum(widths), 4.5), layout="constrained")
        panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
        for panel, (title, image) in zip(panels, images.items(), strict=False):
            low, high = _range(image)
            panel.imshow(image, cmap="gray", vmin=low, vmax=high, aspect="equal")
            panel.set(title=title, xticks=[], yticks=[])
        if residuals.size:
            _draw_curves(panels[-1], residuals[:: len(residuals) // 64 + 1])
        figure.savefig(draft, dpi=130)


def _draw_curves(panel: Any, residuals: np.ndarray) -> None:
    panel.plot(np.arange(residuals.shape[1]) + 1, residuals.T, ".-", color="C0", linewidth=1)
    panel.set(xlabel="sweep", title="relative residual met in the sweep")
    panel.set_yscale("log" if (residuals > 0).any() else "linear")
    panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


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
