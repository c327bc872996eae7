"""The commands on real experiments, as their files are."""

import json

import pandas as pd
import pytest

from tests.cli.test_commands import run
from tests.helpers import SHARED, needs_shared

pytestmark = needs_shared
DATA = SHARED / "data"
EXPOSED = """
[[effects]]
name = "exposed"
kind = "exposure"
mapping = "any_neighbor"
level = { own = 0, neighbors = 1 }
versus = { own = 0, neighbors = 0 }
unreachable = "drop"
"""
BETWEEN = """
[[effects]]
name = "between"
kind = "exposure"
mapping = "within_between"
nearest = 3
level = { own = 0, between = 1 }
versus = { own = 0, between = 0 }
unreachable = "drop"
"""
CAI = f"""
[units]
file = "{DATA}/cai_insurance/units.csv"
id = "id"
group = "address"
[network]
file = "{DATA}/cai_insurance/edges.csv.gz"
directed = true
ignore = ["99"]
"""
GHANA = f"""
[units]
file = "{DATA}/ichino_ghana/units.csv"
id = "ELA_GIS"
[design]
clusters = "constituencyname06"
strata = "block"
saturations = [0, 0.25]
counts = "observed"
arm_shares = [0.6667, 0.3333]
[network]
file = "{DATA}/ichino_ghana/edges.csv"
unit = "ELA_GIS"
neighbor = "ELA_GIS_other"
distance = "distance"
distance_unit = "km"
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def with_study(study, line, code=0):
        (tmp_path / "study.toml").write_text(study)
        return json.loads(run(f"{line} --json", code).stdout)

    return with_study


@pytest.mark.manual
def test_rice_insurance(command):
    study = CAI + '[design]\nclusters = "none"\nstrata = "address"\ncounts = "observed"\n' + EXPOSED
    inputs = (
        f"study.toml --data {DATA}/cai_insurance/units.csv --outcome takeup_survey --treated "
        "delay=0,intensive=1"
    )
    (effect,) = command(study, f"analyze {inputs}")["effects"]
    assert 0 < effect["estimate"] < 0.15
    assert effect["left_out"] > 373
    assert command(study, f"detect {inputs}")["draws"] == 10_000


@pytest.mark.parametrize("radius", [5, 10])
@pytest.mark.manual
def test_election_observers(command, radius):
    study = f'{GHANA}radius = "{radius} km"\n'
    line = (
        f"analyze study.toml --data {DATA}/ichino_ghana/units.csv --outcome percchangeregELA0804 "
        "--treated Tela"
    )
    (effect,) = command(study + EXPOSED, line)["effects"]
    data = pd.read_csv(DATA / "ichino_ghana/units.csv")
    assert (
        effect["diagnostics"]["means"][0]["units"]
        == ((data["Tela"] == 0) & (data[f"assignedTin{radius}C"] > 0)).sum()
    )
    assert "No tie crosses" in command(study + BETWEEN, line, 2)["error"]


CAI_ANALYSIS = """
[[outcomes]]
name = "takeup_survey"
effects = ["intensive", "friends, as recorded"]
[[effects]]
name = "intensive"
kind = "direct"
subgroup = "delay=0"
[[effects]]
name = "friends, as recorded"
kind = "dose"
recorded = "network_rate_preintensive"
subgroup = "delay=1,info_none=1"
"""
GHANA_ANALYSIS = """
[[outcomes]]
name = "percchangeregELA0804"
[[effects]]
name = "visit"
kind = "direct"
compliers = true
[[effects]]
name = "observers"
kind = "dose"
dose = "count"
rings = ["5 km", "10 km"]
"""
DIRECT = '[[effects]]\nname = "assigned"\nkind = "direct"\n'


@pytest.mark.manual
def test_one_analysis_file_gives_the_published_effects_of_rice_insurance(command, tmp_path):
    (tmp_path / "analysis.toml").write_text(CAI_ANALYSIS)
    design = '[design]\nclusters = "none"\nstrata = "address"\ncounts = "observed"\n'
    found = command(
        f'{CAI}outside = "untreated"\n{design}{DIRECT}',
        f"analyze study.toml --data {DATA}/cai_insurance/units.csv --treated delay=0,intensive=1 "
        "--analysis analysis.toml",
    )
    # Table 2 of Cai, de Janvry and Sadoulet: within one of their standard errors.
    intensive, friends = found["effects"]
    assert intensive["estimate"] == pytest.approx(0.141, abs=0.026)
    assert friends["estimate"] == pytest.approx(0.291, abs=0.082)
    assert min(intensive["ci_low"], friends["ci_low"]) > 0
    # The recorded share counts friends who are not in the table. The draw alone shows no effect.
    assert friends["validity"] == "model"
    assert friends["design_based"]["ci_low"] < 0 < friends["design_based"]["ci_high"]


@pytest.mark.manual
def test_one_analysis_file_gives_the_visits_and_rings_of_election_observers(command, tmp_path):
    (tmp_path / "analysis.toml").write_text(GHANA_ANALYSIS)
    found = command(
        GHANA + DIRECT,
        f"analyze study.toml --data {DATA}/ichino_ghana/units.csv --treated Tela --received Vela "
        "--analysis analysis.toml",
    )
    assigned, visit, near, far = found["effects"]
    areas = pd.read_csv(DATA / "ichino_ghana/units.csv").query("Tcon == 1")
    visited = areas.groupby("Tela")["Vela"].mean()
    first_stage = visit["first_stage"]["estimate"]
    assert first_stage == pytest.approx(visited[1] - visited[0], abs=0.03)
    assert visit["estimate"] == pytest.approx(assigned["estimate"] / first_stage)
    assert (near["name"], far["name"]) == ("observers (0 to 5 km)", "observers (5 to 10 km)")
    assert all(each["ci_low"] < each["estimate"] < each["ci_high"] for each in (visit, near, far))
    assert len(found["decay"]) == 1


def test_matched_legislators(command):
    folder = DATA / "coppock_legislators"
    study = (
        f'[units]\nfile = "{folder}/units.csv"\nid = "id"\n[network]\nfile = "{folder}/edges.csv"\n'
        '[design]\nclusters = "none"\nstrata = "match_category"\nsaturations = [0.5]\n'
        '[[effects]]\nname = "direct"\nkind = "direct"\n'
    )
    found = command(
        study,
        f"analyze study.toml --data {folder}/units.csv --outcome sb24 --treated treatment "
        "--fisher 999",
    )
    (effect,) = found["effects"]
    assert effect["units"] == 67
    assert effect["bounds"][0] < effect["estimate"] < effect["bounds"][1]


@pytest.mark.manual
def test_job_placement(command):
    file = SHARED / "reference/rct2_job_placement/units.csv"
    study = (
        f'[units]\nfile = "{file}"\ngroup = "cluster"\n'
        '[design]\nclusters = "cluster"\nsaturations = [0.25, 0.5, 0.75]\ncounts = "observed"\n'
        '[[effects]]\nname = "direct"\nkind = "direct"\naverage = "clusters"\n'
        'estimator = "difference"\n'
    )
    found = command(
        study,
        f"analyze study.toml --data {file} --outcome cdd6m --outcome cdi --treated z --saturation "
        "saturation",
    )
    assert [effect["estimate"] for effect in found["effects"]] == pytest.approx(
        [-0.0009, 0.0024], abs=1e-4
    )


FILMS = f"""
[units]
file = "{DATA}/movielens_bipartite/units.csv"
id = "userId"
[treatment_units]
id = "movieId"
[network]
file = "{DATA}/movielens_bipartite/edges.csv.gz"
weight = "rating"
[design]
clusters = "none"
saturations = [0.5]
[[effects]]
name = "favorite"
kind = "direct"
key = "nearest"
"""
SITE = f"""
[units]
file = "site.csv"
x = "x"
y = "y"
distance_unit = "km"
[network]
radius = "500 m"
[design]
clusters = "square"
saturations = [0.33, 0.67]
arm_shares = [0.5, 0.5]
{BETWEEN}{BETWEEN.replace("between =", "within =").replace('"between"', '"within"')}
"""


@pytest.mark.parametrize(
    "study", [FILMS, pytest.param(SITE, marks=pytest.mark.manual)], ids=["films", "site"]
)
def test_simulated_outcomes_on_real_structure(command, study):
    site = pd.read_csv(DATA / "crtspat_site/units.csv")
    site.assign(square=site["x"] // 1 * 100 + site["y"] // 1).to_csv("site.csv", index=False)
    planned = command(study, "plan study.toml --out plan --effort quick")["effects"]
    run("randomize plan --seed s --out s.csv")
    run("simulate plan --schedule s.csv --out e.csv")
    found = command(
        study,
        "analyze study.toml --schedule s.csv --treated treated --saturation saturation --data "
        "e.csv --outcome outcome",
    )
    for forecast, effect in zip(planned, found["effects"], strict=True):
        assert abs(effect["estimate"] - forecast["scenarios"][0]["truth"]) < 4 * effect["std_error"]
