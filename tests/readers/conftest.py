from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def table():
    """Writes a file whose lines are given with bars between them."""

    def write(text, name="t.csv", encoding="utf-8"):
        Path(name).write_text(text.replace("|", "\n") + "\n", encoding)
        return name

    return write
