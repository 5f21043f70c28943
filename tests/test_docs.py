import ast
import io
import re
import tokenize

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

import volconv_gym as vc

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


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
    [page for page in PAGES if blocks(page, "python") and page.name != "libraries.md"],
    ids=lambda page: page.name,
)
@pytest.mark.filterwarnings(
    "ignore:The policy gets trapped", "ignore:.*runs may mislead"
)  # agents trained for seconds
def test_examples_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for number, text in enumerate(blocks(page, "toml")):
        (tmp_path / f"mine{number or ''}.toml").write_text(text)
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
    printed = capsys.readouterr().out.splitlines()
    assert printed
    assert [line for line in promises(code) if line not in printed] == [], printed


def test_the_readme_promises_a_result_and_a_promise_may_span_lines():
    assert promises("\n".join(blocks(ROOT / "README.md", "python")))
    assert promises('print(\n    "#"\n)  # a\nx = 1  # b\nif x:\n    print(x)  # c\nprint(x)') == ["a", "c"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_have_outputs_and_run_at_a_small_size(path, monkeypatch):
    monkeypatch.setenv("VOLCONV_QUICK", "1")
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": path.parent}}).execute()
    assert "\\u001b[2K" not in path.read_text() + nbformat.writes(notebook), "a progress bar was stored"


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: (\S+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    modules = (vc, vc.baselines, vc.suite, vc.training, vc.wrappers)
    names = {
        f"{module.__name__}.{name}" for module in modules for name in module.__all__ if not name.isupper()
    }
    assert names - set(listed) == set()


def test_the_citation_names_this_version():
    assert f"version: {vc.__version__}\n" in (ROOT / "CITATION.cff").read_text()
