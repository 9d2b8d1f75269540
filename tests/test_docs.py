"""The README and the general pages: examples run, links lead somewhere, and nothing is missing."""

import re
import tomllib
from pathlib import Path

import pytest

import mvce

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["README.md", "docs/method.md"])
def test_python_examples_run(page):
    [example] = re.findall(r"```python\n(.*?)```", text(page), re.DOTALL)
    exec(example, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in text("README.md")] == [
        "index.md"
    ]


def test_the_version_is_the_packages():
    settings = tomllib.loads(text("pyproject.toml"))
    assert settings["project"]["version"] == mvce.__version__
