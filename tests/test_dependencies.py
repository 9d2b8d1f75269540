"""Every library that the source imports is declared, and does not just come with another."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
DISTRIBUTIONS = {"PIL": "pillow", "sklearn": "scikit-learn", "yaml": "pyyaml"}  # where they differ


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lists = [project["dependencies"], *project["optional-dependencies"].values()]
    declared = {re.match(r"[\w-]+", line)[0] for lines in lists for line in lines}
    paths = [path for name in ("src", "flows", "tasks") for path in (ROOT / name).rglob("*.py")]
    modules = {module for path in paths for module in imported(path)} - sys.stdlib_module_names
    needed = {DISTRIBUTIONS.get(module, module.replace("_", "-")) for module in modules}
    assert "numpy" in needed
    assert needed - declared == set()
