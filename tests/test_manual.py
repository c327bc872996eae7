"""The manual's commands and snippets, the examples and the notebooks all run as they are."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from itertools import repeat
from pathlib import Path

import pytest
import typer

import planner
from planner.cli.main import app
from planner.estimation.estimators.registry import ESTIMATORS
from planner.estimation.variances.registry import VARIANCES
from planner.exposures.registry import BUILT_IN
from planner.keys.section import Section
from planner.keys.settings import validate
from tests.helpers import ROOT
from tests.quotes import BLOCK, check_quotes, faults_in, refreshed

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE_PAGES = sorted((ROOT / "examples").rglob("README.md"))
FOLDERS = dict.fromkeys(["the-draw.md", "analysis.md", "amending.md"], "designed-elsewhere")
FOLDERS |= dict.fromkeys(["rounds.md", "village-trial.md"], "villages")
FOLDERS |= dict.fromkeys(["README.md", "spatial-trial.md"], "spatial")
FOLDERS |= dict.fromkeys(["logs.md", "monitoring.md"], "launch")
# The tests of those examples check these pages' quotes, with `run_example`.
QUOTING_AN_EXAMPLE = {"ramps.md", "regions.md", "stepped-wedge.md", "treatments.md"}


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def snippets(page):
    return BLOCK.findall(page.read_text("utf-8"))


def run_in_shell(code, folder):
    """Give what a terminal would show."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-e", "-c", code],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    return f"{done.stdout}\n{done.stderr}"


def run_example(folder, quoted_in):
    """Run the commands of an example's README, whose output a page of the manual quotes."""
    printed = [run_in_shell(code, folder) for _, code in snippets(folder / "README.md")]
    check_quotes(ROOT / "docs" / quoted_in, repeat("\n".join(printed)))


@pytest.mark.manual
def test_the_regions_example_prints_what_its_page_quotes(tmp_path):
    run_example(shutil.copytree(ROOT / "examples/regions", tmp_path / "work"), "regions.md")


@pytest.mark.manual
def test_a_launch_goes_from_its_log_to_a_decision(tmp_path):
    folder = shutil.copytree(ROOT / "examples/launch", tmp_path / "work")
    ((_, commands),) = snippets(folder / "README.md")
    assert "raises visits" in run_in_shell(commands, folder)


@pytest.mark.manual
def test_a_trial_goes_from_its_listing_to_the_papers_tables(tmp_path):
    folder = shutil.copytree(ROOT / "examples/listing-to-paper", tmp_path / "work")
    for _, code in snippets(folder / "README.md"):
        run_in_shell(code, folder)
    analysis = json.loads((folder / "results/analysis.json").read_text("utf-8"))
    effects = {(each["name"], each["outcome"]): each for each in analysis["effects"]}
    joined = effects["joined", "consumption"]
    # The endline was simulated for one draw. Under any other, assignment would not move take-up.
    assert 0.7 < joined["first_stage"]["estimate"] < 0.8
    assert joined["registered"] and joined["covariates"][0] == "consumption_before"
    assert not effects["neighbors", "finances"]["registered"]
    assert analysis["amendments"][0]["clusters_added"] == 8
    said = " ".join(analysis["warnings"])
    assert "1 cluster has no outcome" in said and "reserves" in said
    assert "consumption" in (folder / "results/paper/results.tex").read_text("utf-8")


@pytest.mark.manual
@pytest.mark.parametrize(
    "page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name
)
def test_snippets_run(page, tmp_path):
    example = FOLDERS.get(page.name, "social")
    folder = shutil.copytree(ROOT / "examples" / example, tmp_path / "work")
    starts_afresh = "planner init" in "".join(code for _, code in snippets(page))
    if starts_afresh:
        (folder / "study.toml").unlink()
    script = ""
    printed = None
    outputs = []
    for language, code in snippets(page):
        if named := re.match(r"# (\S+\.(?:py|toml))\n", code):
            shipped = ROOT / "examples" / example / named[1]
            if shipped.exists() and not starts_afresh:
                assert tomllib.loads(code) == tomllib.loads(shipped.read_text("utf-8"))
            (folder / named[1]).write_text(code, "utf-8")
        elif language == "toml":
            assert validate({"units": {}} | tomllib.loads(code), page.name).effects
        elif language == "sh":
            printed = run_in_shell(code, folder)
        elif language == "output":
            outputs.append(printed)
        else:
            script += code
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    if page.name not in QUOTING_AN_EXAMPLE:
        check_quotes(page, outputs)


def test_a_quote_may_differ_from_the_output_only_in_a_last_decimal():
    printed = (
        "Treat 12 of the\n1,200 units. It is cheap.\n\neffect  bias\ntotal   -0.25\nslope    0.50\n"
    )
    assert not faults_in("Treat 12 of the 1,200 units. ...\n\ntotal  -0.26\n", printed)
    wrong_prose = ["Treat 13 of the 1,200 units. ...", "Treat 12 of the 1,200 units."]
    for stale in ["total  -0.27", "total  0.25", "totals  -0.25", *wrong_prose]:
        assert faults_in(stale, printed)
    assert refreshed("effect  bias\nslope   9.99\n", printed) == "effect  bias\nslope    0.50\n"


@pytest.mark.manual
@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_run(path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, 4)
    nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": str(path.parent)}}
    ).execute()
    shown = {
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        for kind in output.get("data", ())
    }
    assert "text/html" in shown


def subclasses_of(kind):
    for each in kind.__subclasses__():
        yield each
        yield from subclasses_of(each)


def test_every_key_option_and_name_is_documented():
    sections = list(subclasses_of(Section))
    assert len(sections) > 10
    page = "".join(map(text_of, ["study-file.md", "analysis.md", "amending.md", "logs.md"]))
    assert [
        key
        for section in sections
        for key in section.model_fields
        if not re.search(rf"`\[*{key}\]*`|## {key}\n", page)
    ] == []
    options = {
        name
        for each in typer.main.get_command(app).commands.values()
        for option in each.params
        for name in option.opts
    }
    assert [
        name
        for name in options
        if name.startswith("--") and f"`{name}`" not in text_of("commands.md")
    ] == []
    assert [
        name
        for name in planner.__all__
        if f"`{name}" not in text_of("python.md") or not hasattr(planner, name)
    ] == []
    assert [
        name
        for name in {*ESTIMATORS, *VARIANCES} - {"none"}
        if f"`{name}`" not in text_of("methods.md")
    ] == []
    assert [name for name in BUILT_IN if f"`{name}`" not in text_of("choosing.md")] == []


@pytest.mark.parametrize("page", PAGES + EXAMPLE_PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            # GitHub's rule for a heading's anchor.
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs
