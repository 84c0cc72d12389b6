"""Warnings that point at the caller's own line."""

import itertools
import os
import sys
import traceback
import warnings
from pathlib import Path

_PACKAGE = f"{Path(__file__).parent}{os.sep}"


def doubt(message: str) -> None:
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe(1)))
    own = list(itertools.takewhile(lambda name: name.startswith(_PACKAGE), files))
    warnings.warn(message, UserWarning, stacklevel=len(own) + 2)
