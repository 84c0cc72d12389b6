"""Calling the command in this process."""

from click.testing import CliRunner

from gpuproj.cli import main


def gpuproj(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def refused(*arguments):
    """The one line of an error."""
    (line,) = (
        x for x in gpuproj(*arguments, code=2).stderr.splitlines() if not x.startswith("note")
    )
    return line
