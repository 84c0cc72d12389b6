"""The experiments are examples, so a copy of each must run outside the package.

Their findings are tested through the command, in cli/test_commands.py.
"""

import ast
import re
from pathlib import Path

import pytest

from gpuproj.experiments import NAMES

from .helpers import ROOT

PUBLIC = set(re.findall(r"^gp\.[\w.]+", Path(__file__).with_name("public.txt").read_text(), re.M))


@pytest.mark.parametrize("name", NAMES)
def test_an_experiment_uses_only_public_names(name):
    source = (ROOT / "gpuproj/experiments" / f"{name.replace('-', '_')}.py").read_text()
    assert re.findall(r"^(?:from|import) (?:gpuproj|\.).*", source, re.M) == [
        "import gpuproj as gp"
    ]
    used = set(re.findall(r"\bgp\.[\w.]+", source))
    assert "gp.compare" in used and used <= PUBLIC
    attributes = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute))
    assert not [node.attr for node in attributes if node.attr.startswith("_")]
