"""Set several studies side by side, as if each run were an option of its estimators."""

from collections.abc import Mapping

import pandas as pd

from svjax.report.layout import design_columns, option_columns
from svjax.studies.result import Study


def side_by_side(studies: Mapping[str, Study]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One summary and one table of estimates, in which equal designs have one cell number."""
    if len(studies) == 1:
        (study,) = studies.values()
        return study.summary, study.estimates
    summaries = [study.summary for study in studies.values()]
    designs = list(dict.fromkeys(name for each in summaries for name in design_columns(each)))
    options = list(dict.fromkeys(name for each in summaries for name in option_columns(each)))
    summary = pd.concat([study.summary.assign(run=label) for label, study in studies.items()], ignore_index=True)
    if not all("seconds" in each for each in summaries):
        summary = summary.drop(columns="seconds", errors="ignore")
    front = ["cell", *designs, "estimator", *options, "run", "parameter"]
    summary = summary[[*front, *(name for name in summary if name not in front)]]

    numbers = summary.groupby(designs, sort=False, dropna=False).ngroup()
    renumbered = dict(zip(zip(summary["run"], summary["cell"], strict=True), numbers, strict=True))
    parts = [
        study.estimates.assign(run=label, cell=[renumbered[label, cell] for cell in study.estimates["cell"]])
        for label, study in studies.items()
        if not study.estimates.empty
    ]
    estimates = pd.concat(parts, ignore_index=True) if len(parts) == len(studies) else pd.DataFrame()
    return summary.assign(cell=numbers), estimates
