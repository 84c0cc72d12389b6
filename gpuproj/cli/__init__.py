"""The ``gpuproj`` command."""

import click

from .. import __version__
from .common import Commands
from .demo import demo
from .doctor import doctor
from .experiment import experiment
from .reconstruct import reconstruct
from .solve import solve


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gpuproj")
def main() -> None:
    """Solve sparse feasibility systems and reconstruct scans by projection methods.

    Exit codes: 0 done, 1 a self-test failed, 2 bad usage or input, 3 proved infeasible, 4 stalled
    or at a limit, 130 interrupted.
    """


for _command in (demo, solve, reconstruct, experiment, doctor):
    main.add_command(_command)
