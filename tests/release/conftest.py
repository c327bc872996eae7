import pytest
from matplotlib.figure import Figure


@pytest.fixture(scope="module")
def blank_figures():
    """Rendering takes most of the time of saving a report, and no test here looks at the images."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", lambda *arguments, **options: None)
        yield
