"""python -m tests.emulator SCRIPT [ARGS], or -m MODULE [ARGS]: run it on the emulated device."""

import runpy
import sys
from pathlib import Path

from . import install

if __name__ == "__main__":
    sys.argv = sys.argv[1:]
    if sys.argv in ([], ["-m"]):
        sys.exit(__doc__)
    install()
    if sys.argv[0] == "-m":
        del sys.argv[0]
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    else:
        sys.path.insert(0, str(Path(sys.argv[0]).resolve().parent))
        runpy.run_path(sys.argv[0], run_name="__main__")
