"""Every released study key is still accepted, with each of its values."""

import tomllib

import pytest

import planner
from tests.release import pins, surface
from tests.release.keys import stating, values_of

pytestmark = pytest.mark.usefixtures("among_the_studies")

KEYS = pins.read_json(surface.LISTING)["study_keys"]
STUDIES = {
    path.stem: tomllib.loads(path.read_text("utf-8"))
    for path in sorted(pins.STUDIES.glob("*.toml"))
}
MAPPINGS = {
    "any_neighbor",
    "count_threshold",
    "share_threshold",
    "full",
    "exact_share",
    "nearest",
    "within_between",
}


def test_the_studies_state_every_key_and_mapping():
    stated = {path for path in KEYS for study in STUDIES.values() if values_of(study, path)}
    assert stated == set(KEYS)
    mappings = {name for study in STUDIES.values() for name in values_of(study, "effects.mapping")}
    assert mappings >= MAPPINGS


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_file_keeps_the_keys_that_it_states(name):
    kept = planner.load_study(f"{name}.toml").to_dict()
    for path in KEYS:
        for stated, value in zip(
            values_of(STUDIES[name], path), values_of(kept, path), strict=True
        ):
            assert value in (stated, [stated]), path


@pytest.mark.parametrize("name", [name for name in STUDIES if name not in pins.SMALL_STUDIES])
def test_a_study_without_a_fixture_is_planned(name):
    plan = planner.optimize(planner.Study(**STUDIES[name]), effort="quick")
    assert [effect.name for effect in plan.effects] == values_of(STUDIES[name], "effects.name")
    assert all(effect.rmse > 0 for effect in plan.effects)


@pytest.mark.parametrize("path", [path for path, values in KEYS.items() if values])
def test_every_value_is_accepted(path):
    hosts = [study for study in STUDIES.values() if values_of(study, path)]
    for value in KEYS[path]:
        as_written = [study for study in hosts if value in values_of(study, path)]
        study = as_written[0] if as_written else stating(hosts[0], {path: value})
        kept = values_of(planner.Study(**study).to_dict(), path)
        assert value in kept or [value] in kept
