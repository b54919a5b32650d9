"""The readable files of one or more studies: tables, figures and the page that holds them all."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from svjax.inference.ascent import SUCCESS_NAMES
from svjax.report.comparing import side_by_side
from svjax.report.layout import estimator_titles, option_columns
from svjax.report.page import render_page
from svjax.report.rendering import Picture, figure_bytes, picture_of
from svjax.report.tables import as_latex, as_markdown, contents
from svjax.storage import files
from svjax.studies.result import Study

if TYPE_CHECKING:
    from svjax.report.figures.style import Drawing

REPORT_FILES = ("report.html", "tables.md", "tables.tex")


def save_report(studies: Mapping[str, Study], folder: Path, figures: bool, missing: Sequence[str] = ()) -> pd.DataFrame:
    """`studies` are by their labels, and `missing` says what they still lack. Gives the summary shown."""
    summary, estimates = side_by_side(studies)
    summary = summary.assign(title=estimator_titles(summary))
    if not estimates.empty:
        keys = ["estimator", *option_columns(summary)]
        titles = dict(zip(_identities(summary, keys), summary["title"], strict=True))
        estimates = estimates.assign(title=_identities(estimates, keys).map(titles))
    tables, notes = contents(summary)
    if not missing:  # only the page can say that it is incomplete
        files.write_text(folder / "tables.md", as_markdown(tables, notes))
        files.write_text(folder / "tables.tex", as_latex(tables, notes))
    pictures = _pictures(summary, estimates, None if missing else folder / "figures") if figures else []
    files.write_text(folder / "report.html", render_page(studies, summary, estimates, tables, notes, pictures, missing))
    return summary


def _identities(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    """The same text for an estimator, whichever types a CSV or Parquet file gave its options."""
    numbers = table.groupby(keys, sort=False, dropna=False).ngroup()
    firsts = table.loc[~numbers.duplicated(), keys].itertuples(index=False)
    texts = [
        repr([None if pd.isna(v) else f"{v:g}" if isinstance(v, float) else str(v) for v in row]) for row in firsts
    ]
    return numbers.map(dict(zip(numbers.unique(), texts, strict=True)))


def _drawings(summary: pd.DataFrame, estimates: pd.DataFrame) -> Iterator["Drawing"]:
    from svjax.report.figures import chains, recovery, study
    from svjax.report.figures.style import in_parts, styles_for

    styles = styles_for(summary)
    fits = estimates if estimates.empty else estimates[estimates["status"].isin(SUCCESS_NAMES)]
    if summary["bias"].notna().any():
        yield from in_parts(study.heat_maps, summary, styles)
        if "seconds" in summary:
            yield from in_parts(recovery.rmse_against_length, summary, styles)
            yield recovery.accuracy_against_time(summary, styles)
    if not fits.empty:
        if "calibration_p" in summary and summary["calibration_p"].notna().any():
            yield chains.rank_histograms(summary, fits)
        yield from in_parts(study.distributions, summary, fits, styles)
        yield from in_parts(study.zip_plot, summary, fits, styles)
        if "seconds" in summary:
            yield from in_parts(recovery.true_against_estimated, summary, fits, styles)


def _pictures(summary: pd.DataFrame, estimates: pd.DataFrame, folder: Path | None) -> list[Picture]:
    drawings = list(_drawings(summary, estimates))
    pictures = [picture_of(figure, heading, caption) for _, heading, caption, figure in drawings]
    if folder is None:
        return pictures
    files.output_folder(folder, "", ())
    for drawing, picture in zip(drawings, pictures, strict=True):
        for kind, content in (("png", picture.png), ("pdf", figure_bytes(drawing.figure, "pdf"))):
            with files.replacing(folder / f"{drawing.name}.{kind}") as scratch:
                scratch.write_bytes(content)
    return pictures
