"""The manual's examples run, its commands' flags exist and its links lead somewhere."""

import doctest
import re
import subprocess

import pytest

from docs import transcripts
from docs.transcripts import PAGES, ROOT
from streamcp.cli.app import COMMANDS, main

PYTHON_BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(?:python|pycon)\n(.*?)^```", re.M | re.S)
DOCTEST_FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def pages_with(pattern, needs_kafka=None):
    pages = [
        page
        for page in PAGES
        if re.search(pattern, text := page.read_text(encoding="utf-8"))
        and needs_kafka in (None, transcripts.needs_kafka(text))
    ]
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


def run_commands(page, folder, bootstrap_servers=""):
    # Kafka orders the events of one stream, but not those of different streams.
    arranged = sorted if bootstrap_servers else list
    for step in transcripts.run(page, folder, bootstrap_servers):
        assert arranged(step.printed.splitlines()) == arranged(step.shown.splitlines()), (
            f"{step.command}To renew the page: python -m docs.transcripts {page}"
        )


@pages_with(r"```(python|pycon|console)\n", needs_kafka=False)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_commands(page, tmp_path)
    run_examples(page)


@pages_with(transcripts.BLOCK, needs_kafka=True)
def test_the_walk_through_on_kafka_runs(page, tmp_path, bootstrap_servers):
    run_commands(page, tmp_path, bootstrap_servers)


@pytest.mark.parametrize(
    ("wrong", "error"),
    [("$ echo a\nb", AssertionError), ("$ false", subprocess.CalledProcessError)],
)
def test_a_wrong_command_fails(tmp_path, wrong, error):
    (tmp_path / "page.md").write_text(f"```console\n$ echo a\na\n{wrong}\n```\n")
    with pytest.raises(error):
        run_commands(tmp_path / "page.md", tmp_path)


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
