"""The readable files of one or more studies: tables, figures and the page that holds them all."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from svjax import files
from svjax.report.comparing import side_by_side
from svjax.report.layout import estimator_titles, option_columns
from svjax.report.page import Picture, render_page
from svjax.report.tables import as_latex, as_markdown
from svjax.studies.estimates import SUCCESS_NAMES
from svjax.studies.result import Study

REPORT_FILES = ("report.html", "tables.md", "tables.tex")


def save_report(studies: Mapping[str, Study], folder: Path, figures: bool, missing: Sequence[str] = ()) -> pd.DataFrame:
    """`studies` are by their labels, and `missing` says what they still lack. Gives the summary shown."""
    summary, estimates = side_by_side(studies)
    summary = summary.assign(title=estimator_titles(summary))
    if not estimates.empty:
        keys = ["estimator", *option_columns(summary)]
        titles = dict(zip(_identities(summary, keys), summary["title"], strict=True))
        estimates = estimates.assign(title=_identities(estimates, keys).map(titles))
    if not missing:  # only the page can say that it is incomplete
        files.write_text(folder / "tables.md", as_markdown(summary))
        files.write_text(folder / "tables.tex", as_latex(summary))
    pictures = _pictures(summary, estimates, None if missing else folder / "figures") if figures else []
    files.write_text(folder / "report.html", render_page(studies, summary, estimates, pictures, missing))
    return summary


def _identities(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    """The same text for an estimator, whichever types a CSV or Parquet file gave its options."""
    numbers = table.groupby(keys, sort=False, dropna=False).ngroup()
    firsts = table.loc[~numbers.duplicated(), keys].itertuples(index=False)
    texts = [
        repr([None if pd.isna(v) else f"{v:g}" if isinstance(v, float) else str(v) for v in row]) for row in firsts
    ]
    return numbers.map(dict(zip(numbers.unique(), texts, strict=True)))


def _pictures(summary: pd.DataFrame, estimates: pd.DataFrame, folder: Path | None) -> list[Picture]:
    from svjax.report.figures import recovery, study
    from svjax.report.figures.style import styles_for

    styles, drawings = styles_for(summary), []
    fits = estimates if estimates.empty else estimates[estimates["status"].isin(SUCCESS_NAMES)]
    if summary["bias"].notna().any():
        drawings.append(study.heat_maps(summary, styles))
        if "seconds" in summary:
            drawings += [recovery.rmse_against_length(summary, styles), recovery.accuracy_against_time(summary, styles)]
    if not fits.empty:
        drawings += [study.distributions(summary, fits, styles), study.zip_plot(summary, fits, styles)]
        if "seconds" in summary:
            drawings.append(recovery.true_against_estimated(summary, fits, styles))

    if folder:
        files.output_folder(folder, "", ())
    pictures = []
    for name, heading, caption, figure in drawings:
        for kind in ("pdf", "png") if folder else ("png",):
            content = io.BytesIO()
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                figure.savefig(
                    content, format=kind, dpi=120, metadata={"CreationDate": None} if kind == "pdf" else None
                )
            if folder:
                with files.replacing(folder / f"{name}.{kind}") as scratch:
                    scratch.write_bytes(content.getvalue())
        pictures.append(
            Picture(heading, caption, base64.b64encode(content.getvalue()).decode(), round(100 * figure.get_figwidth()))
        )
    return pictures
