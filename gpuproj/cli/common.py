"""What the commands share: exit codes, safe printing, and the options for where to run."""

import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .. import _stopping
from .._errors import BackendError, InputError
from ..engines import BACKENDS

FILE = click.Path(path_type=Path)
COUNT = click.IntRange(1)


def printable(text: object) -> str:
    """Text from a user's file must not be able to steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(text: object, err: bool = False) -> None:
    click.echo(printable(text), err=err)


def shows_progress() -> bool:
    return sys.stderr.isatty()


class Commands(click.Group):
    """Ends every foreseeable failure with one line and its exit code."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().main(*arguments, **options)
        except SystemExit as end:
            # A factorisation that was given up may run on for long, and all files are closed.
            is_the_program = sys.stdout is sys.__stdout__
            if is_the_program and _stopping.is_work_left_behind():
                sys.stdout.flush()
                os._exit(end.code if isinstance(end.code, int) else 1)
            raise

    def invoke(self, context: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_: say(f"warning: {message}", err=True)
                return super().invoke(context)
        except BrokenPipeError:
            raise
        except (InputError, BackendError, ImportError, OSError) as error:
            say(f"error: {error}", err=True)
        except MemoryError as error:
            say(f"error: out of memory ({error}); lower --max-memory", err=True)
        except KeyboardInterrupt:
            say("interrupted", err=True)
            context.exit(130)
        context.exit(2)


backend_option = click.option(
    "--backend",
    type=click.Choice(["auto", *BACKENDS]),
    default="auto",
    help="Where the sweeps run.",
)


def machine_options(command: Callable[..., Any]) -> Callable[..., Any]:
    options = [
        backend_option,
        click.option("--dtype", type=click.Choice(["float32", "float64"]), help="Precision of x."),
        click.option("--threads", type=COUNT, help="CPU threads.  [default: all cores]"),
        click.option("--max-memory", metavar="SIZE", help="Stream rows that do not fit, e.g. 4GB."),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
        click.option("--workers", type=COUNT, help="Run on so many local Dask workers."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def cluster(options: dict[str, Any]) -> Any:
    """Takes --scheduler and --workers out of the options; gives a context for their client."""
    from ..distributed.tasks import connect

    scheduler, workers = options.pop("scheduler"), options.pop("workers")
    if scheduler and workers:
        raise click.UsageError("give --scheduler or --workers, not both")
    return connect(scheduler, workers)
