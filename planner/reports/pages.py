"""Render blocks as HTML. All text is escaped, and figures are embedded, so a page works offline."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from planner.reports.blocks import Block
from planner.version import __version__

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    def embedded(figure: "Figure") -> str:
        from planner.reports.figure_style import data_url

        return data_url(figure)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("planner.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embedded"] = embedded
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment


def page(kind: str, name: str, blocks: Sequence[Block]) -> str:
    template = _templates().get_template("page.html")
    return template.render(kind=kind, name=name, blocks=blocks, version=__version__)


def fragment(blocks: Sequence[Block]) -> str:
    return _templates().get_template("blocks.html").render(blocks=blocks)
