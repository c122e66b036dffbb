"""The manual's examples run, but for `bash` blocks: those need minutes, or the reader's files."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import lifted_jax as lj
from lifted_jax.symmetry import assumed

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# A file that the reader saves has a title. An example's output may follow it.
BLOCK = re.compile(
    r'^```(python|sh|\w+ title="(.*?)")\n(.*?)^```\n(?:\n```text\n(.*?)^```)?',
    re.MULTILINE | re.DOTALL,
)


def words(text):
    """Without numbers, since seeds and machines change those."""
    return re.findall(r"[A-Za-z]+", re.sub(r"\de[+-]\d", "", text))


@pytest.mark.parametrize(
    "page", [each for each in PAGES if BLOCK.search(each.read_text())], ids=lambda page: page.name
)
def test_examples(page, cli, capfd, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, title, code, shown in BLOCK.findall(page.read_text()):
        if title:
            write(title, code)
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capfd.readouterr().out
        else:
            printed = cli.text(*shlex.split(code)[1:])
        assert words(printed) == words(shown)


@pytest.mark.parametrize("module", [lj, assumed])
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert failed == 0 < attempted


def test_the_reference_has_every_export():
    text = (ROOT / "docs/reference.md").read_text()
    assert [
        name for name in [*lj.__all__, *lj.graphs.__all__] if not re.search(rf"[`.]{name}\b", text)
    ] == []
    pages = (ROOT / "docs/api.md").read_text().splitlines()
    assert [name for name in lj.__all__ if f"::: lifted_jax.{name}" not in pages] == []


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([\w./-]+)", page.read_text())
    ]
    assert len(links) > 10
    assert [link for page, link in links if not (page.parent / link).exists()] == []
