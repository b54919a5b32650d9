"""The tables of a study as plain text, Markdown and LaTeX."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence

import pandas as pd

from svjax.report import recovery
from svjax.report.layout import Case, Line, ReportTable, notes, paper_tables

_LABEL_WIDTH, _ENTRY_WIDTH = 11, 8
_PDFLATEX_SETS = re.compile("[ -~\xc0-\xff]")
_LINES_A_PAGE = 60
_GREEK = ("alpha", "nu", "phi", "rho", "sigma", "theta", "xi")
_LATEX_SPECIALS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def contents(summary: pd.DataFrame, brief: bool = False) -> tuple[list[ReportTable], list[str]]:
    """The tables and their notes. `brief` is for a terminal, and leaves out what the rest implies."""
    if "seconds" not in summary:
        return paper_tables(summary, not brief), notes(summary)
    return recovery.recovery_tables(summary) + (
        [] if brief else paper_tables(summary, not brief)
    ), recovery.NOTES + notes(summary)


def as_text(summary: pd.DataFrame, width: int = 80) -> str:
    tables, remarks = contents(summary, brief=True)
    blocks = []
    for table in _fitting(width, tables):
        header, size = Line("", [name for _, names in table.groups for name in names]), _entry_width(table)
        titles = "".join(f" {title:^{size * len(names) - 1}}" for title, names in table.groups)
        rule = "-" * (_LABEL_WIDTH + size * len(header.entries))
        rows = [table.title, " " * _LABEL_WIDTH + titles.rstrip(), _text_line(header, size)]
        for case in table.cases:
            rows += [rule, textwrap.fill(case.title, width), *(_text_line(line, size) for line in case.lines)]
        blocks.append("\n".join([*rows, rule]))
    return "\n\n".join([*blocks, "\n".join(remarks)]) + "\n"


def _fitting(width: int, tables: Sequence[ReportTable]) -> Iterator[ReportTable]:
    for table in tables:
        yield from no_wider_than((width - _LABEL_WIDTH) // _entry_width(table), [table])


def _entry_width(table: ReportTable) -> int:
    entries = [entry for case in table.cases for line in case.lines for entry in line.entries]
    return max(
        _ENTRY_WIDTH, *(len(each) + 1 for each in entries + [name for _, names in table.groups for name in names])
    )


def _text_line(line: Line, size: int) -> str:
    label = f"  {line.label}" if line.minor else line.label
    return (f"{label:<{_LABEL_WIDTH}}" + "".join(f"{entry:>{size}}" for entry in line.entries)).rstrip()


def as_markdown(tables: list[ReportTable], remarks: list[str]) -> str:
    def row(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    blocks = []
    for table in tables:
        header = [f"{_markdown(title)}<br>{_markdown(name)}" for title, names in table.groups for name in names]
        rows = [row(["", "", *header]), row(["---", "---", *["---:"] * len(header)])]
        for case in table.cases:
            for number, line in enumerate(case.lines):
                label = line.label if line.minor else f"**{line.label}**"
                rows.append(row(["" if number else _markdown(case.title), label, *line.entries]))
        blocks += [f"### {_markdown(table.title)}", "\n".join(rows)]
    return "\n\n".join([*blocks, *remarks]) + "\n"


def _markdown(text: str) -> str:
    return re.sub(r"([\\|*<>\[\]`&$])", r"\\\1", " ".join(text.split()))


def as_latex(tables: list[ReportTable], remarks: list[str]) -> str:
    """A document that compiles as it is. Its `table` environments need only booktabs."""
    caption_notes = " ".join(map(_latex, remarks))
    rows = [
        r"\documentclass{article}",
        r"\usepackage[margin=18mm]{geometry}",
        r"\usepackage[T1]{fontenc}",
        r"\usepackage{booktabs}",
        r"\begin{document}",
    ]
    for table in no_wider_than(10, tables):
        cases_a_page = max(_LINES_A_PAGE // max(len(case.lines) + 1 for case in table.cases), 1)
        for first in range(0, len(table.cases), cases_a_page):
            rows += _latex_table(table, table.cases[first : first + cases_a_page], caption_notes)
    return "\n".join([*rows, r"\end{document}"]) + "\n"


def _latex_table(table: ReportTable, cases: Sequence[Case], caption_notes: str) -> list[str]:
    names = [name for _, names in table.groups for name in names]
    titles, rules, column = [], [], 2
    for title, own in table.groups:
        titles.append(rf"\multicolumn{{{len(own)}}}{{c}}{{{_latex(title)}}}")
        rules.append(rf"\cmidrule(lr){{{column}-{column + len(own) - 1}}}")
        column += len(own)
    rows = [
        r"\begin{table}[p]",
        r"\centering\footnotesize",
        rf"\caption{{{_latex(table.title)}. {caption_notes}}}",
        rf"\begin{{tabular}}{{l{'r' * len(names)}}}",
        r"\toprule",
        " & ".join(["", *titles]) + r" \\",
        "".join(rules),
        " & ".join(["", *map(_latex, names)]) + r" \\",
    ]
    for case in cases:
        rows.append(r"\midrule")
        rows += [
            rf"\multicolumn{{{len(names) + 1}}}{{l}}{{{_latex(each)}}} \\" for each in textwrap.wrap(case.title, 100)
        ]
        for line in case.lines:
            label = rf"\quad\emph{{{line.label}}}" if line.minor else line.label
            rows.append(" & ".join([label, *(f"${entry}$" if entry else "" for entry in line.entries)]) + r" \\")
    return [*rows, r"\bottomrule", r"\end{tabular}", r"\end{table}", r"\clearpage"]


def _latex(text: str) -> str:
    escaped = "".join(
        _LATEX_SPECIALS.get(each, each if _PDFLATEX_SETS.match(each) else f"(U+{ord(each):04X})") for each in text
    )
    escaped = re.sub(r"=-(?=\d)", "=$-$", escaped)
    return re.sub(rf"\b({'|'.join(_GREEK)})\b(?!\\_)", r"$\\\1$", escaped)


def no_wider_than(columns: int, tables: Sequence[ReportTable]) -> Iterator[ReportTable]:
    """Split each table where it has more than `columns` entries a line: between estimators, if that will do."""
    for table in tables:
        groups: list[tuple[str, list[str]]] = []
        first = last = 0
        for group in (piece for each in table.groups for piece in _pieces(each, max(columns, 1))):
            if groups and last + len(group[1]) - first > columns:
                yield _part(table, groups, slice(first, last))
                groups, first = [], last
            groups.append(group)
            last += len(group[1])
        yield _part(table, groups, slice(first, last))


def _pieces(group: tuple[str, list[str]], columns: int) -> list[tuple[str, list[str]]]:
    title, names = group
    size = math.ceil(len(names) / math.ceil(len(names) / columns))
    return [(title, names[first : first + size]) for first in range(0, len(names), size)]


def _part(table: ReportTable, groups: list[tuple[str, list[str]]], entries: slice) -> ReportTable:
    cases = [
        Case(
            case.title,
            [Line(line.label, line.entries[entries], line.minor) for line in case.lines if any(line.entries[entries])],
        )
        for case in table.cases
    ]
    return ReportTable(table.title, groups, cases)
