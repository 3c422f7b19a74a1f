"""Run the code that the README, the docs and the notebooks show."""

import ast
import html
import inspect
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import lattice_agg as la

pytestmark = pytest.mark.manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
SUBPACKAGES = ("analysis", "models", "plot")
# Blocks marked "sh" install the package, or need a cluster or a GPU, and are not run.
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_page(page, command):
    namespace = {"__name__": "manual"}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "lattice-agg"
            assert command.text(arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("docs/gallery/[a-z]*.py")), ids=lambda p: p.stem
)
def test_gallery(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    (picture,) = (path for path in tmp_path.iterdir() if path.suffix in (".png", ".gif"))
    assert picture.stem == script.stem
    assert (ROOT / "docs" / "images" / picture.name).stat().st_size < 400_000


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.setenv("LATTICE_AGG_SMALL", "1")
    notebook = nbformat.read(path, as_version=4)
    stored = pictures_per_cell(notebook)
    assert any(stored), "store the outputs with notebooks/_run.py"
    assert pictures_per_cell(nbclient.execute(notebook, cwd=tmp_path, timeout=600)) == stored


def pictures_per_cell(notebook):
    return [
        sum("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        for cell in notebook.cells
    ]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_stored_outputs_are_small_and_name_no_local_path(path):
    assert path.stat().st_size < 250_000
    for cell in nbformat.read(path, as_version=4).cells:
        assert "execution" not in cell.metadata
        for output in cell.get("outputs", []):
            text = output.get("text") or output.data["text/plain"]
            assert not re.search(r"(?<![\w)])/\w+/|[A-Z]:\\|^gpu ", text, re.MULTILINE)


def test_gallery_page_is_up_to_date():
    page = runpy.run_path(str(ROOT / "docs/gallery/_make.py"))["page"]()
    assert (ROOT / "docs/gallery.md").read_text() == page, "run docs/gallery/_make.py --page"


def test_site_is_complete_and_asks_no_other_host(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    pages = {path: path.read_text() for path in tmp_path.rglob("*.html")}
    for path, text in pages.items():
        assert not re.search(r'(src|<link[^>]*href)="(https?:)?//', text), path.name
        assert "$$" not in re.sub(r"<code.*?</code>", "", text, flags=re.DOTALL), path.name
    reference = "".join(text for path, text in pages.items() if path.parent.name == "reference")
    for prefix, module in {"la": la, **{f"la.{n}": getattr(la, n) for n in SUBPACKAGES}}.items():
        for name in set(module.__all__) - set(SUBPACKAGES):
            assert re.search(rf">\s*{prefix}\.{name}\s*<", reference), name
            thing = getattr(module, name)
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                real = inspect.signature(thing).parameters.values()
                expected = [(each.name, each.kind is each.KEYWORD_ONLY) for each in real]
                assert shown_arguments(reference, name) == expected, name
    assert "<math" in pages[tmp_path / "discrete.html"]
    assert "<blockquote>" not in reference, "a doctest is shown as a quotation"


def shown_arguments(reference, name):
    """The site works a class's signature out from the source, without importing it."""
    blocks = re.findall(r'class="doc-signature.*?<code>(.*?)</code>', reference, re.DOTALL)
    signatures = (html.unescape(re.sub(r"<.*?>", "", block)).strip() for block in blocks)
    (signature,) = (each for each in signatures if each.startswith(f"{name}("))
    arguments = ast.parse(f"def {signature}: ...").body[0].args
    return [(a.arg, a in arguments.kwonlyargs) for a in arguments.args + arguments.kwonlyargs]
