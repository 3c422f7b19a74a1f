import json
import re
import shlex
import subprocess
import sys

import jax
import pytest
import typer

import lattice_agg as la
from lattice_agg.cli.main import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_each_option_once_and_ends_with_two_examples(name, command):
    text, examples = command.text(f"{name} --help").split("Examples:\n")
    shown = re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE)
    options = [p.opts[0] for p in COMMANDS[name].params if p.opts[0][0] == "-" and not p.hidden]
    assert sorted(shown) == sorted([*options, "--help"])
    assert max(section.count("\n  --") for section in text.split("\n\n")) <= 12
    lines = [shlex.split(line) for line in examples.splitlines() if "#" not in line]
    assert [line[:2] for line in lines] == [["lattice-agg", name]] * 2
    for line in lines:  # an unknown option raises
        COMMANDS[name].make_context(name, line[2:])


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("thr", ["threshold"]),
        ("simulate --bou", ["--boundary"]),
        ("simulate --boundary pe", ["periodic"]),
        ("simulate --model refu", ["refuge"]),
        ("models bee", ["beetle"]),
        ("simulate --landscape ha", []),
    ],
)
def test_completion(typed, offered, command, monkeypatch, capsys):
    monkeypatch.setenv("_LATTICE_AGG_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"lattice-agg {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    with pytest.raises(SystemExit):
        command.run("")
    assert capsys.readouterr().out.split() == offered


def test_info_and_version(command, monkeypatch):
    assert command.text("--version") == f"{la.__version__}\n"
    monkeypatch.setenv("LATTICE_AGG_ENGINE", "jax")
    told = json.loads(command.text("info --json"))
    assert (told["versions"]["jax"], told["native_kernel"]) == (jax.__version__, None)
    assert len(told["devices"]) == jax.device_count() and "symbolic" in told["extras"]


def test_help_does_not_import_jax():
    code = "import sys; from lattice_agg.cli.main import run; run(['fit', '--help']); "
    done = subprocess.run([sys.executable, "-c", code + "sys.exit('jax' in sys.modules)"])
    assert done.returncode == 0
