"""The README and the general pages: examples run, links lead somewhere, and nothing is missing."""

import re
import subprocess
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
    """It leaves out the two that are only of use in the built site."""
    unlisted = [page.name for page in PAGES[1:] if f"{page.name})" not in text("README.md")]
    assert unlisted == ["api.md", "index.md"]


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_the_paths_that_contributors_are_given_exist(page):
    paths = set(re.findall(r"`([\w./]+/(?:\w+\.\w+)?)`", text(page)))
    source = ROOT / "src" / "mvce"
    lost = [path for path in paths if not ((ROOT / path).exists() or any(source.rglob(path)))]
    assert (lost, len(paths) > 10) == ([], True)


@pytest.mark.parametrize("script", ["compiled", "oldest"])
def test_the_tests_that_ci_names_exist(script):
    words = re.findall(r"tests/\S+", text(f".ci/{script}"))
    paths = subprocess.check_output(["bash", "-c", f"echo {' '.join(words)}"], text=True).split()
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_version_is_the_packages():
    settings = tomllib.loads(text("pyproject.toml"))
    assert settings["project"]["version"] == mvce.__version__
