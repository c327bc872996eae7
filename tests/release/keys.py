"""Read and set a study's keys by paths such as `effects.weight`."""

import copy


def tables_at(study, path):
    """Give the study's tables in which a key such as `effects.policy.strata` would stand."""
    tables = [study]
    for name in path.split(".")[:-1]:
        inner = [table[name] for table in tables if name in table]
        tables = [each for part in inner for each in (part if isinstance(part, list) else [part])]
    return tables


def values_of(study, path):
    key = path.split(".")[-1]
    return [table[key] for table in tables_at(study, path) if key in table]


def stating(study, changes):
    """Give a copy of the study with these keys set in the first table that can hold each."""
    study = copy.deepcopy(study)
    for path, value in changes.items():
        *table, key = path.split(".")
        if table:
            study.setdefault(table[0], {})
        tables = tables_at(study, path)
        next((each for each in tables if key in each), tables[0])[key] = value
    return study
