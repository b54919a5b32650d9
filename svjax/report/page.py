"""A study's `report.html`: one page with nothing outside it."""

from collections.abc import Mapping, Sequence

import pandas as pd

from svjax.inference.ascent import SUCCESS_NAMES
from svjax.report.layout import ReportTable, cell_labels
from svjax.report.rendering import Picture, render
from svjax.report.tables import no_wider_than
from svjax.studies.result import Study

_LISTED_FAILURES = 30


def render_page(
    studies: Mapping[str, Study],
    summary: pd.DataFrame,
    estimates: pd.DataFrame,
    tables: Sequence[ReportTable],
    notes: Sequence[str],
    pictures: Sequence[Picture],
    missing: Sequence[str],
) -> str:
    pairs = summary.drop_duplicates(["cell", "title"]).assign(
        design=lambda rows: rows["cell"].map(cell_labels(summary))
    )
    failed = estimates if estimates.empty else estimates[~estimates["status"].isin(SUCCESS_NAMES)]
    return render(
        "study.html",
        manifests={label: study.manifest for label, study in studies.items()},
        models=summary["model"].unique(),
        estimators=summary["title"].unique(),
        designs=summary["cell"].nunique(),
        tables=list(no_wider_than(14, tables)),
        notes=notes,
        pictures=pictures,
        troubled=pairs[pairs["n_failed"] + pairs["n_boundary"] > 0].to_dict("records"),
        failures=failed.head(_LISTED_FAILURES).to_dict("records"),
        failure_count=pairs["n_failed"].sum(),
        missing=missing,
    )
