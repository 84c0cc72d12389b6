"""``gpuproj experiment``."""

from pathlib import Path

import click

from ..experiments import NAMES, run_experiment
from .common import FILE, backend_option, say


@click.command()
@click.argument("name", type=click.Choice(NAMES))
@click.option(
    "-o", "--output", type=FILE, default=".", help="The folder for NAME.png and NAME.csv."
)
@click.option("--quick", is_flag=True, help="Run a smaller version.")
@backend_option
def experiment(name: str, output: Path, quick: bool, backend: str) -> None:
    """Run one of the papers' experiments; write a plot and a CSV."""
    for line in run_experiment(name, output, backend, quick):
        say(line)
