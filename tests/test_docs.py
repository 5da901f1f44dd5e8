"""The manual's examples run, its commands' flags exist and its links lead somewhere."""

import doctest
import re
from pathlib import Path

import pytest

from streamcp.cli.app import COMMANDS, main

ROOT = Path(__file__).parents[1]
PAGES = [page for folder in (".", "docs", "deploy") for page in sorted(ROOT.glob(f"{folder}/*.md"))]
PYTHON_BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(?:python|pycon)\n(.*?)^```", re.M | re.S)
DOCTEST_FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def pages_with(pattern):
    pages = [page for page in PAGES if re.search(pattern, page.read_text(encoding="utf-8"))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def run_examples(page):
    """Blocks run in order and share their names. Those with prompts have their output checked."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in PYTHON_BLOCK.finditer(text):
        not_run, source = block.groups()
        line = text.count("\n", 0, block.start(2))
        if source.startswith(">>>"):
            test = doctest.DocTestParser().get_doctest(source, names, page.name, str(page), line)
            if not not_run:
                runner = doctest.DocTestRunner(verbose=False, optionflags=DOCTEST_FLAGS)
                assert not runner.run(test, clear_globs=False).failed, "see the captured output"
                names = test.globs
        else:
            code = compile("\n" * line + source, str(page), "exec")
            if not not_run:
                exec(code, names)


@pages_with(PYTHON_BLOCK)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.parametrize("wrong", [">>> x + 1\n3", "assert x == 2"])
def test_a_wrong_example_fails(tmp_path, wrong):
    (tmp_path / "page.md").write_text(f"```python\nx = 1\n```\n\n```python\n{wrong}\n```\n")
    with pytest.raises(AssertionError):
        run_examples(tmp_path / "page.md")


@pytest.mark.parametrize("command", COMMANDS)
def test_the_flags_in_commands_exist(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    known = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
    for page in PAGES:
        text = page.read_text(encoding="utf-8").replace("\\\n", " ")
        for arguments in re.findall(rf"streamcp {command} ([^\n`|;&]*)", text):
            assert set(re.findall(r"--[\w-]+", arguments)) <= known, f"{page.name}: {arguments}"


@pages_with(r"\]\(")
def test_links_within_the_project_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
            assert anchor in slugs, f"{path}#{anchor}"
