"""The manual's examples run, but for `bash` blocks: those need minutes, or the reader's files."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import lifted_jax as lj
from lifted_jax.studies.config import read_config
from lifted_jax.symmetry import assumed

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [each for each in PAGES if BLOCK.search(each.read_text())], ids=lambda page: page.name
)
def test_examples(page, cli, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            assert read_config(write("example.toml", code)).points
        else:
            for line in code.splitlines():
                assert cli.text(*shlex.split(line, comments=True)[1:])


@pytest.mark.parametrize("module", [lj, assumed])
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert failed == 0 < attempted


def test_the_reference_has_every_export():
    text = (ROOT / "docs/reference.md").read_text()
    assert [
        name for name in [*lj.__all__, *lj.graphs.__all__] if not re.search(rf"[`.]{name}\b", text)
    ] == []


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([\w./-]+)", page.read_text())
    ]
    assert len(links) > 10
    assert [link for page, link in links if not (page.parent / link).exists()] == []
