"""`report.html`: one page with nothing outside it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from svjax.report.layout import cell_labels
from svjax.report.tables import contents, no_wider_than
from svjax.studies.estimates import SUCCESS_NAMES
from svjax.studies.result import Study

_LISTED_FAILURES = 30


class Picture(NamedTuple):
    heading: str
    caption: str
    png: str
    """In base 64."""
    width: int


def render_page(
    studies: Mapping[str, Study],
    summary: pd.DataFrame,
    estimates: pd.DataFrame,
    pictures: Sequence[Picture],
    missing: Sequence[str],
) -> str:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    tables, notes = contents(summary)
    pairs = summary.drop_duplicates(["cell", "title"]).assign(
        design=lambda rows: rows["cell"].map(cell_labels(summary))
    )
    failed = estimates if estimates.empty else estimates[~estimates["status"].isin(SUCCESS_NAMES)]
    return environment.get_template("page.html").render(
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
