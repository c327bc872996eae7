"""The paper's tables and diagram say what the data and the analysis say, in every format."""

import io
import itertools
from functools import cache

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.text import Text

import planner
from planner.analysis.balance import Characteristic, balance_test
from planner.analysis.consort import steps_of
from planner.api.result import record_of
from planner.reports.paper import consort, diagram, excel, latex, word
from planner.reports.paper.folder import paper_tables
from planner.reports.paper.replication import replication_files
from planner.reports.paper.table import Number, decimals_for, text_of
from tests.analysis import plans
from tests.helpers import quick
from tests.paper.trials import UNITS, endline

ODD = "=50% of_R&D {x} #1 \\input ~^$ <b> /* [é]\nnext"


@cache
def study():
    """Whole villages, of which one is lost; an outcome with an odd name; a late covariate."""
    plan = plans.trial()
    schedule, treated = plans.drawn(plan)
    data = UNITS.assign(treated=treated).merge(endline(treated)).rename(columns={"ill": ODD})
    data = data[data["village"] != 3]
    outcomes = [
        {"name": "income", "family": "main"},
        {"name": ODD, "scale": "efficacy", "covariates": ["age", "faith"], "family": "other"},
    ]
    file = {"outcomes": outcomes, "baseline": {"data": UNITS[["id", "age", "faith"]]}}
    analysis = planner.analyze(
        plan, schedule, data, analysis=file, received="took", sensitivity=False
    )
    parts = record_of(analysis), analysis._results, analysis._randomization
    return data, parts, paper_tables(*parts, redraws=50)


def values(cells):
    return [cell.value if isinstance(cell, Number) else None for cell in cells]


def test_the_results_have_each_groups_mean_deviation_and_counts():
    data, (record, *_), (_, results, _) = study()
    for row, effect in zip(results.panels[0].rows, record.effects, strict=False):
        inside = data[data["poor"] == 1] if effect.name == "poor" else data
        groups = inside.dropna(subset="income").groupby("treated")
        above = groups["income"].agg(["mean", "count"]).to_numpy().ravel()
        below = groups.agg({"income": "std", "village": "nunique"}).to_numpy().ravel()
        figures = [effect.estimate, effect.ci_low, effect.ci_high, effect.p_value]
        assert values(row.cells) == pytest.approx([*above, *figures, effect.p_value_holm])
        assert values(row.below[:5]) == pytest.approx([*below, effect.std_error])


def test_exploratory_results_are_marked_and_shown_on_their_scale():
    _, (record, *_), (_, results, _) = study()
    rows = [row for panel in results.panels for row in panel.rows]
    assert [effect.registered for effect in record.effects] == [True, True, False, False]
    assert ["†" in row.marks for row in rows] == [False, False, True, True]
    assert rows[2].label == "rollout (efficacy)"
    assert rows[2].cells[4].text == f"{record.effects[2].estimate:.1%}".replace("-", "−")
    assert "did not name the outcomes" in results.note
    assert "† Exploratory" in results.note and "Holm's method within each family" in results.note


def test_the_balance_table_leaves_gaps_out_and_shows_every_category():
    _, _, (balance, *_) = study()
    rows = {row.label: row for row in balance.panels[0].rows}
    assert list(rows) == ["age", *(f"faith = {it}" for it in "abc"), "Cluster size", "Joint test"]
    age = UNITS.groupby(plans.drawn(plans.trial())[1])["age"]
    gap = np.ptp(age.mean()) / np.sqrt(age.var().mean())
    above = age.agg(["mean", "count"]).to_numpy().ravel()
    assert values(rows["age"].cells[:5]) == pytest.approx([*above, gap])
    assert values(rows["age"].below[:4:2]) == pytest.approx(age.std().tolist())


def test_the_balance_test_agrees_with_listing_every_assignment_within_strata():
    village = np.repeat(np.arange(8), [2, 3, 4, 2, 5, 3, 2, 4])
    x = np.random.default_rng(4).normal(size=len(village)) + 3 * (village // 4)
    units = pd.DataFrame({"id": range(len(x)), "village": village, "district": village // 4})
    plan = plans.plan_of({"data": units}, design=plans.WHOLE | {"strata": "district"})
    schedule, treated = plans.drawn(plan)

    def gap(inside):
        return abs(x[inside].mean() - x[~inside].mean())

    pairs = [itertools.combinations(range(start, start + 4), 2) for start in (0, 4)]
    gaps = [gap(np.isin(village, [*one, *other])) for one, other in itertools.product(*pairs)]
    exact = np.mean(np.array(gaps) >= gap(treated == 1) - 1e-12)
    of_x = Characteristic(name="x", values=x, slot=np.arange(len(x)))
    found = balance_test(schedule._randomization.realization, [of_x], redraws=20_000)
    assert 0.1 < exact < 0.9
    assert found.joint_p_value == found.rows[0].p_value == pytest.approx(exact, abs=0.012)


def test_the_icc_is_in_the_record_and_is_net_of_treatment():
    data, (record, *_), (*_, table) = study()
    plan = plans.trial()
    shifted = data.assign(income=data["income"] + 100 * data["treated"])
    again = planner.analyze(plan, plans.drawn(plan)[0], shifted, "income", sensitivity=False)
    icc = record.iccs[0]
    assert again.iccs[0].to_dict() == pytest.approx(icc.to_dict())
    shown = [icc.estimate, icc.ci_low, icc.ci_high, 23, data["income"].count()]
    assert values(table.panels[0].rows[0].cells) == shown
    assert 0 < icc.estimate < icc.ci_high


def test_latex_takes_no_command_from_a_name():
    text = latex.fragment(study()[2][1])
    assert (
        r"=50\% of\_\allowbreak{}R\&D \{x\} \#1 \textbackslash{}input \textasciitilde{}"
        r"\textasciicircum{}\$ \textless{}b\textgreater{} /\allowbreak{}{*} {[}é{]} next"
    ) in text
    rows = [line for line in text.splitlines() if "addlinespace" in line]
    assert [line.count(" & ") for line in rows] == [9] * 4


def test_word_and_excel_hold_the_same_table():
    tables = study()[2]
    row = tables[1].panels[0].rows[0]
    title = ODD.replace("\n", " ") + " [other]"
    grid = docx.Document(io.BytesIO(word.document(tables))).tables[1]
    stacks = ["\n".join(map(text_of, each)).strip() for each in zip(*row.lines, strict=True)]
    assert [cell.text for cell in grid.rows[3].cells] == [row.label + row.marks, *stacks]
    assert grid.rows[5].cells[0].text == title

    book = openpyxl.load_workbook(io.BytesIO(excel.workbook(tables)))
    sheet = book["results"]
    assert [cell.value for cell in sheet[5][1:]] == pytest.approx(values(row.cells))
    assert sheet["F6"].value == pytest.approx(row.below[4].value)
    assert sheet["A9"].value == title
    kinds = {cell.data_type for each in book for line in each.rows for cell in line}
    assert kinds == {"s", "n"}


def test_no_name_reaches_the_scripts_as_code():
    files = replication_files(*study()[1], redraws=1)
    for script in ("replicate.R", "replicate.do"):
        text = files[script].decode("ascii")
        assert "v_50_of_r_d_x_1_input_b_e_next" in text
        assert not any(part in text for part in ("R&D", "\\input", "/*", "\nnext"))


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (Number(-0.0004, 2), "0.00"),
        (Number(-1234.5678, decimals_for([0.5, None, 12.0])), "−1,234.57"),
        (Number(0.1234, 1, percent=True, brackets="()"), "(12.3%)"),
        (Number(0.0002, 3, least=0.001), "<0.001"),
    ],
)
def test_numbers_are_shown_as_a_paper_shows_them(number, text):
    assert number.text == text


def test_the_diagram_accounts_for_every_unit_and_cluster():
    data, (_, results, randomization), _ = study()
    steps = steps_of(results.outcomes[0].fieldwork, delisted=np.zeros(192, bool))
    assert steps.listed == steps.enrolled == (192, 24)
    for treated, arm in enumerate(steps.arms):
        rows = data[data["treated"] == treated]
        seen = rows.dropna(subset="income")
        assert arm.assigned == (96, 12)
        assert arm.analyzed == (len(seen), seen["village"].nunique())
        assert arm.lost == (96 - len(seen), 12 - seen["village"].nunique())
        uptake = arm.among_treated if treated else arm.among_untreated
        assert uptake == (rows["took"].sum(), len(rows), 96 - len(rows))
    first, _ = consort.diagrams(results, randomization)  # The outcomes differ in who was lost.
    assert sum("1 whole cluster" in box.lines[-1] for box in first.stages[2].boxes) == 1


def test_an_individual_trial_has_no_clusters_and_counts_the_ineligible():
    units = {"data": UNITS, "id": "id", "eligible": "poor"}
    effects = [{"name": "direct", "kind": "direct"}]
    design = {"clusters": "none", "saturations": [0.5]}
    plan = quick(planner.Study(units=units, effects=effects, design=design))
    analysis = plans.analysis_of(plan, plans.drawn(plan)[0], plans.noise())
    (flow,) = consort.diagrams(analysis._results, analysis._randomization)
    assert [(box.title, *box.lines) for box in flow.stages[0].boxes] == [
        ("Control", "144 units", "Not eligible: 96"),
        ("Treatment", "48 units"),
    ]
    assert analysis.iccs == ()


def test_long_words_stay_whole_and_inside_their_boxes():
    long = "Withdrawn by amendment: 1,234,567 units, including 1,234 whole clusters " + "W" * 30
    box = diagram.Box("33.3% treated", [long])
    stages = [diagram.Stage("Follow-up", [box] * 4)]
    flow = diagram.Diagram(title="Flow", first=box, aside=box, second=box, stages=stages)
    figure = diagram.drawn(flow)
    frames = [patch.get_window_extent() for patch in figure.axes[0].patches]
    texts = [text for text in figure.findobj(Text) if text in figure.axes[0].texts]
    inside = [text for text in texts[1:] if text.get_text() and not text.get_rotation()]
    said = "".join(text.get_text() for text in inside).replace(" ", "")
    assert said.count(long.replace(" ", "")) == len(frames) == 7
    for corners in (text.get_window_extent().corners() for text in inside):
        assert any(frame.count_contains(corners) == 4 for frame in frames)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(frames, 2))
