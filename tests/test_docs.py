"""The examples in the README and the docs run, and their links lead somewhere.

A page's blocks run in order in one folder: `python` blocks share their variables, a block such as ```csv NAME is
written to that file, and each `prmsmat` line of an `sh` block is run. One marked `untested` is left out.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

import prmsmat_jax as pm
from prmsmat_jax.cli.parser import build_parser

from .support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    blocks = re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)
    for language, name, text in blocks:
        if language == "sh" and not name:
            lines = text.replace("\\\n", " ").splitlines()
            yield from (("sh", "", line) for line in lines if line.startswith("prmsmat "))
        elif name != "untested" and (name or language == "python"):
            yield language, name, text


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run(page, command, optimised):
    variables = {}
    for language, name, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), variables)
        elif language == "sh":
            command(shlex.split(text, comments=True)[1:])
        else:
            Path(name).write_text(text, encoding="utf-8")
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    (commands,) = build_parser()._subparsers._group_actions
    known = re.findall(r"--[\w-]+", " ".join(parser.format_help() for parser in commands.choices.values()))
    of_the_benchmarks = ["--only", "--rounds", "--trials", "--stand-in", "--out"]
    gone = ["--target", "--looks"] if page.name == "CHANGELOG.md" else []
    assert set(re.findall(r"`(--[\w-]+)", text)) <= {*known, *of_the_benchmarks, *gone}


def test_the_architecture_page_names_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    files = [path.as_posix() for folder in ("prmsmat_jax", "tests") for path in (ROOT / folder).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", text)
    assert len(named) > 20
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


@pytest.mark.slow
def test_the_site_has_every_public_name_and_fails_on_a_broken_link_or_a_missing_docstring(
    tmp_path, monkeypatch, caplog
):
    from mkdocs.commands.build import build
    from mkdocs.config import load_config
    from mkdocs.exceptions import Abort

    docs = shutil.copytree(ROOT / "docs", tmp_path / "docs")
    with (docs / "glossary.md").open("a", encoding="utf-8") as file:
        file.write("\nSee [nothing](method.md#no-such-heading).\n")
    monkeypatch.setattr(pm.match, "__doc__", None)
    with pytest.raises(Abort, match="2 warnings"):
        build(load_config(str(ROOT / "mkdocs.yml"), docs_dir=str(docs), site_dir=str(tmp_path / "site")))
    assert "no-such-heading" in caplog.text
    assert "The public name match has no docstring" in caplog.text
    pages = {path.stem.removesuffix("-class") for path in (tmp_path / "site" / "reference").iterdir()}
    (commands,) = build_parser()._subparsers._group_actions
    of_commands = [f"prmsmat-{name}" for name in commands.choices]
    assert pages == {"index", *(name.strip("_") for name in pm.__all__), *of_commands}
