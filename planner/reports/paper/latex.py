"""Tables as LaTeX. They need the packages array, booktabs and longtable, and can span pages."""

from collections.abc import Sequence

from planner.reports.paper.table import PaperTable, Row, one_line, text_of

# Brackets and stars would be read as options of the line break before them, and a pair of hyphens
# as a dash. Underscores and slashes let a long column name break.
_ESCAPES = str.maketrans(
    {
        **{letter: "\\" + letter for letter in "&%$#{}"},
        **{letter: "{" + letter + "}" for letter in "[]*"},
        "-": "-{}",
        "_": r"\_\allowbreak{}",
        "/": r"/\allowbreak{}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        '"': r"\textquotedbl{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "−": "$-$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "†": r"\dag{}",
        "‡": r"\ddag{}",
    }
)
EM_PER_CHARACTER = 0.54  # A digit is half an em, and a heading's letters a little more.
EM_BETWEEN_COLUMNS = 0.8
WIDEST_FIGURES = 38  # In em. Beyond it, smaller type leaves the labels room on a page.

_DOCUMENT = r"""% For letters outside the Latin script, run xelatex and set a font that has them.
\documentclass[11pt]{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{array, booktabs, longtable, iftex}
\ifPDFTeX \usepackage[T1]{fontenc} \else \usepackage{fontspec} \fi
\begin{document}
"""


def escaped(text: str) -> str:
    return one_line(text).translate(_ESCAPES)


def document(tables: Sequence[PaperTable]) -> str:
    """Give a document that inputs each table's own file."""
    inputs = "\\clearpage\n".join(f"\\input{{{table.name}}}\n" for table in tables)
    return _DOCUMENT + inputs + "\\end{document}\n"


def fragment(table: PaperTable) -> str:
    count = len(table.columns)
    figures = EM_PER_CHARACTER * sum(table.widths) + EM_BETWEEN_COLUMNS * count
    room = rf"\dimexpr\linewidth-{figures:.1f}em\relax"
    needed = f"{EM_PER_CHARACTER * (table.label_width + 3):.1f}em"
    labels = r">{\raggedright\arraybackslash}p{\labelroom}"
    lines = [
        r"% Needs \usepackage{array, booktabs, longtable} and \usepackage[T1]{fontenc}.",
        r"\begingroup",
        r"\footnotesize" if figures <= WIDEST_FIGURES else r"\scriptsize",
        rf"\setlength{{\tabcolsep}}{{{EM_BETWEEN_COLUMNS / 2}em}}",
        r"\setlength{\LTpost}{0.5em}",
        r"\setlength{\LTcapwidth}{\linewidth}",
        r"\setlength{\LTleft}{0pt}\setlength{\LTright}{0pt}",
        rf"\edef\labelroom{{\ifdim{room}>{needed} {needed}\else\the{room}\fi}}",
        rf"\begin{{longtable}}{{@{{\extracolsep{{\fill}}}}{labels}*{{{count}}}{{c}}@{{}}}}",
        rf"\caption{{{escaped(table.title)}}}\label{{tab:{table.name}}}\\",
        *_head(table),
        r"\endfirsthead",
        *_head(table),
        r"\endhead",
        r"\bottomrule",
        r"\endfoot",
    ]
    for panel in table.panels:
        if panel.title:
            # The box has no width, lest the last column take up all that is spare.
            title = rf"\parbox[t]{{\linewidth}}{{\emph{{{escaped(panel.title)}}}\strut}}"
            lines.append(rf"\multicolumn{{{count + 1}}}{{@{{}}l}}{{\rlap{{{title}}}}}\\*")
        lines += [_row(row) for row in panel.rows]
    lines += [
        r"\end{longtable}",
        rf"\noindent\emph{{Notes:}} {escaped(table.note)}\par",
        r"\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _head(table: PaperTable) -> list[str]:
    lines = [r"\toprule"]
    if table.spans:
        cells, rules, reached = [""], "", 0
        for heading, first, last in table.spans:
            cells += [""] * (first - reached - 1)
            cells.append(rf"\multicolumn{{{last - first + 1}}}{{c}}{{{escaped(heading)}}}")
            rules += rf"\cmidrule(lr){{{first + 1}-{last + 1}}}"
            reached = last
        lines += [" & ".join(cells) + r" \\", rules]
    titles = [table.stub, *(column.title for column in table.columns)]
    return [*lines, " & ".join(map(escaped, titles)) + r" \\", r"\midrule"]


def _row(row: Row) -> str:
    """A second line is stacked in its cell, so that a long label runs beside both."""
    label = escaped(row.label)
    if row.marks:
        label += rf"\textsuperscript{{{escaped(row.marks)}}}"
    cells = [label]
    for stack in zip(*row.lines, strict=True):
        texts = [escaped(text_of(cell)) for cell in stack]
        if any(texts[1:]):
            cells.append(r"\begin{tabular}[t]{@{}c@{}}" + r"\\".join(texts) + r"\end{tabular}")
        else:
            cells.append(texts[0])
    return " & ".join(cells) + r" \\ \addlinespace[0.3em]"
