import contextlib

import pandas as pd
import pytest
from matplotlib.figure import Figure

from tests.release.tour import copy_studies


@pytest.fixture(scope="module")
def blank_figures():
    """Rendering takes most of the time of saving a report, and no test here looks at the images."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", lambda *arguments, **options: None)
        yield


@pytest.fixture(scope="module")
def among_the_studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    copy_studies(folder)
    people = pd.read_csv(folder / "simulated-people.csv")
    people.head(170).to_csv(folder / "simulated-most-people.csv", index=False)
    with contextlib.chdir(folder):
        yield
