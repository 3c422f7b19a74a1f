"""Every public name explains its arguments and has an example, and every example runs."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import pytest

import lattice_agg as la

PACKAGE = Path(la.__file__).parent


def public_names():
    for module in (la, la.analysis, la.models, la.plot):
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                yield name, thing


def arguments_of(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    return list(inspect.signature(thing).parameters)


def documented_arguments(text):
    """One to an entry, which is how mkdocstrings reads them."""
    section = re.search(r"^Args:\n((?:(?: .*)?\n)+)", text, re.MULTILINE)
    return re.findall(r"^    \**(\w+): ", section[1], re.MULTILINE) if section else []


def faults_of(thing):
    text = inspect.cleandoc(thing.__doc__ or "") + "\n"  # not getdoc, which would inherit one
    if not re.match(r"[^\n]+\.\n\n", text):
        yield "no first line that is a sentence"
    if "\nExample:\n    >>> import lattice_agg as la\n" not in text:
        yield "no example"
    if not inspect.isclass(thing) and "\nReturns:\n" not in text:
        yield "no Returns"
    if (told := documented_arguments(text)) != (taken := arguments_of(thing)):
        yield f"Args has {told}, and the signature {taken}"


def test_each_public_name_has_its_arguments_and_an_example():
    faults = [f"{name}: {fault}" for name, thing in public_names() for fault in faults_of(thing)]
    assert not faults, "\n".join(faults)


def docstrings_with_examples():
    """From the source, so that collecting imports nothing and no private module is missed."""
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>> " not in (source := path.read_text(encoding="utf-8")):
            continue
        for node in ast.walk(ast.parse(source)):
            documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if documented and ">>> " in (text := ast.get_docstring(node) or ""):
                name = f"{path.relative_to(PACKAGE).as_posix()}:{getattr(node, 'name', '')}"
                yield pytest.param(text, path, node.body[0].lineno - 1, id=name)


@pytest.mark.manual
@pytest.mark.parametrize(("text", "path", "line"), list(docstrings_with_examples()))
def test_example(text, path, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(text, {}, path.stem, str(path), line)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(examples, out=report.append)
    assert attempted
    if failed:
        pytest.fail("".join(report), pytrace=False)
