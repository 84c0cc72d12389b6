"""Adds what lies outside docs/: the README as the home page, and a page for each example."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
NO_SIDEBAR = "---\nhide: [navigation]\n---\n"


def on_files(files: Files, config: MkDocsConfig) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    readme = re.sub(r"\]\((examples/\w+)\.py\)", r"](\1.md)", readme)
    files.append(File.generated(config, "index.md", content=NO_SIDEBAR + readme))
    for path in sorted((ROOT / "examples").glob("*.py")):
        page = f"# examples/{path.name}\n\n```python\n{path.read_text(encoding='utf-8')}```\n"
        files.append(File.generated(config, f"examples/{path.stem}.md", content=page))
