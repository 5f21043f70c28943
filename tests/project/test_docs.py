"""The examples, links and notebooks of the manual."""

import ast
import io
import itertools
import re
import shlex
import tokenize

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym.cli._app import app

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("[ab]*/README.md")),
    *sorted(ROOT.glob("docs/**/*.md")),
]
# The pages whose `volconv` commands are quick enough to run.
WITH_COMMANDS = ("first-plan.md", "describe.md", "plans.md", "records.md")


def fenced(page):
    """Each block's language and text, in order."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [text for kind, text in fenced(page) if kind == language]


def has_examples(page):
    """The examples of other libraries need those libraries, so ``make clients`` runs them."""
    return page.name != "libraries.md" and (page.name in WITH_COMMANDS or blocks(page, "python"))


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        if line.startswith("volconv "):
            result = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.stderr}"
            print(result.stdout)


def promises(code):
    """The comment at the end of each print call, which says what it prints."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {token.start[0]: token.string[2:] for token in tokens if token.type == tokenize.COMMENT}
    calls = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)]
    ends = sorted(call.end_lineno for call in calls if getattr(call.func, "id", "") == "print")
    return [comments[line] for line in ends if line in comments]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if has_examples(page)],
    ids=lambda page: page.name,
)
@pytest.mark.filterwarnings(
    "ignore:The policy gets trapped", "ignore:.*runs may mislead"
)  # agents trained for seconds
def test_examples_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # A TOML block is saved under the name in its first line, or else as mine.toml, mine1.toml and so on.
    unnamed, names = (f"mine{number or ''}.toml" for number in itertools.count()), {"__name__": "__main__"}
    for text in blocks(page, "toml"):
        named = re.match(r"# (\w+\.toml)\n", text)
        (tmp_path / (named[1] if named else next(unnamed))).write_text(text)
    for language, text in fenced(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh" and page.name in WITH_COMMANDS:
            run_commands(text)
    code = "\n".join(blocks(page, "python"))
    printed = capsys.readouterr().out.splitlines()
    assert printed
    assert [line for line in promises(code) if line not in printed] == [], printed


def test_a_command_that_fails_is_caught():
    with pytest.raises(AssertionError, match="no-such-preset"):
        run_commands("pip install .\nvolconv plan \\\n  no-such-preset")


def test_the_readme_promises_a_result_and_a_promise_may_span_lines():
    assert promises("\n".join(blocks(ROOT / "README.md", "python")))
    assert promises('print(\n    "#"\n)  # a\nx = 1  # b\nif x:\n    print(x)  # c\nprint(x)') == ["a", "c"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text())
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor and target.name != "api.md":  # its headings are made by mkdocs
            assert anchor in anchors(target), f"{file}#{anchor}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_first_page_leads_to_every_other():
    index = (ROOT / "docs/index.md").read_text()
    names = [page.relative_to(ROOT / "docs").as_posix() for page in ROOT.glob("docs/**/*.md")]
    assert [name for name in names if f"]({name})" not in index] == ["index.md"]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_have_outputs_and_run_at_a_small_size(path, monkeypatch):
    monkeypatch.setenv("VOLCONV_QUICK", "1")
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": path.parent}}).execute()
    assert "\\u001b[2K" not in path.read_text() + nbformat.writes(notebook), "a progress bar was stored"


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: (\S+)$", (ROOT / "docs/reference/api.md").read_text(), re.MULTILINE)
    modules = (vc, vc.baselines, vc.models, vc.suite, vc.training, vc.wrappers)
    names = {
        f"{module.__name__}.{name}" for module in modules for name in module.__all__ if not name.isupper()
    }
    assert names - set(listed) == set()


def test_the_citation_names_this_version():
    assert f"version: {vc.__version__}\n" in (ROOT / "CITATION.cff").read_text()
