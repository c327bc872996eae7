"""`planner analyze --paper`, as a user runs it."""

import shutil
from pathlib import Path

import pytest

from tests.paper.test_replication import run_r
from tests.release import pins, surface

ANALYZE = "analyze plan --schedule schedule.csv --data simulated-endline.csv --outcome outcome"


@pytest.fixture
def work(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(pins.FORMAT_1 / "constrained", tmp_path / "work"))


def analyze(options):
    return surface.command(*ANALYZE.split(), *options.split())[0]


def test_it_needs_a_folder(work, capsys):
    assert analyze("--paper") == 2
    assert "--paper needs --out" in capsys.readouterr().err


@pytest.mark.manual
def test_the_files_are_written_only_when_asked_for(work, tmp_path):
    assert analyze("--out out --paper") == 0
    names = {path.name for path in Path("out/paper").iterdir()}
    assert {"tables.tex", "results.tex", "tables.docx", "tables.xlsx", "consort.pdf"} <= names
    process, _ = run_r(shutil.copytree("out/paper/replication", tmp_path / "elsewhere"))
    assert process.returncode == 0, process.stderr
    assert analyze("--out out --force") == 0
    assert not Path("out/paper").exists()
