"""A summary arranged as in Abbara and Zevallos (2023): cases down, estimators and their parameters across."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svjax.studies.published import BEST_PUBLISHED

MEASURE_TITLES = {"bias": "Bias", "sd": "SD", "rmse": "RMSE"}
SMALL = 0.002
"""Below this, three decimals say next to nothing."""


@dataclass(frozen=True)
class Line:
    label: str
    entries: list[str]
    minor: bool = False
    """Whether it only annotates the line above."""


@dataclass(frozen=True)
class Case:
    title: str
    lines: list[Line]


@dataclass(frozen=True)
class ReportTable:
    title: str
    groups: list[tuple[str, list[str]]]
    """Each estimator's title, with its parameters."""
    cases: list[Case]


def paper_tables(summary: pd.DataFrame, errors: bool) -> list[ReportTable]:
    """A table for each model, T, initial state and phi. Without `errors`, a gap stands in for a Monte Carlo error."""
    summary = summary.assign(title=estimator_titles(summary))
    keys = [key for key in ("model", "true_phi", "T", "initial") if key in summary]
    return [_table(rows, keys, errors) for _, rows in summary.groupby(keys, sort=False, dropna=False)]


def design_columns(summary: pd.DataFrame) -> list[str]:
    return list(summary.loc[:, "cell":"estimator"].columns[1:-1])


def option_columns(summary: pd.DataFrame) -> list[str]:
    return list(summary.loc[:, "estimator":"parameter"].columns[1:-1])


def cell_labels(summary: pd.DataFrame) -> pd.Series:
    """By cell number, the settings that tell each design from the others."""
    cells = summary.drop_duplicates("cell").set_index("cell")
    varying = [name for name in design_columns(summary) if cells[name].nunique() > 1]
    if cells.duplicated(varying or ["model"]).any():  # some differ only in which parameters they have
        varying = [name for name in design_columns(summary) if cells[name].nunique(dropna=False) > 1]
    return cells.apply(lambda row: _settings(row, varying) or _settings(row, ["model", "errors", "T"]), axis=1)


def estimator_titles(summary: pd.DataFrame) -> pd.Series:
    """Each row's estimator, with `m` and whichever other options tell it from the rest."""
    if "title" in summary:
        return summary["title"]
    options = option_columns(summary)
    variety = summary.groupby("estimator")[options].nunique(dropna=False)

    def title(row: dict[str, Any]) -> str:
        name = row["estimator"]
        shown = [
            option
            for option in options
            if option in ("m", "assumed", "run", "prior", "priors") or variety.at[name, option] > 1
        ]
        if "sign_lag" not in shown and str(row.get("sign_lag")) in ("1", "1.0"):
            shown.append("sign_lag")  # not the method as printed, which a reader must be told
        return " ".join([name, *(f"{option}={row[option]}" for option in shown if pd.notna(row[option]))])

    return pd.Series([title(row) for row in summary.to_dict("records")], index=summary.index)


def parameter_groups(rows: pd.DataFrame) -> list[tuple[str, list[str]]]:
    return [(title, list(own["parameter"].unique())) for title, own in rows.groupby("title", sort=False)]


def _table(rows: pd.DataFrame, keys: list[str], errors: bool) -> ReportTable:
    truths = [name for name in rows if name.startswith(("true_", "range_")) and name not in keys]
    shared = [name for name in ("true_alpha",) if name in rows and rows[name].nunique() == 1]
    groups, places = parameter_groups(rows), rows.groupby("parameter")["rmse"].max().map(_decimal_places)
    cases = []
    for number, (_, own) in enumerate(
        itertools.groupby(rows.sort_values("cell", kind="stable").to_dict("records"), lambda row: row["cell"]), start=1
    ):
        cell = list(own)
        first = cell[0]
        # A t law's name already holds its nu.
        hidden = [*shared, *(["true_nu"] if re.fullmatch(r"t[\d.]+", first["errors"]) else [])]
        settings = _settings(first, ["errors", *(name for name in truths if name not in hidden)])
        cases.append(Case(f"Case {number}: {settings}", _lines(cell, groups, errors, places)))
    return ReportTable(_settings(rows.iloc[0], [*keys[:2], *shared, *keys[2:]]), groups, cases)


def _decimal_places(rmse: float) -> int:
    """Three as in the papers, and more for a parameter as small as a mean return."""
    return min(1 - math.floor(math.log10(rmse)), 20) if 0 < rmse < SMALL else 3


def _settings(row: Any, names: Iterable[str]) -> str:
    return ", ".join(f"{re.sub('^(true|range)_', '', name)}={row[name]}" for name in names if pd.notna(row[name]))


def _lines(
    cell: list[dict[str, Any]], groups: list[tuple[str, list[str]]], errors: bool, places: pd.Series
) -> list[Line]:
    found = {(row["title"], row["parameter"]): row for row in cell}
    records = [found.get((title, parameter), {}) for title, parameters in groups for parameter in parameters]

    def entries(column: str, pattern: str) -> list[str]:
        shown = []
        for record in records:
            value, own = record.get(column, math.nan), places.get(record.get("parameter"), 0)
            shown.append("" if pd.isna(value) else pattern.format(value, places=own, finer=own + 1))
        return shown

    lines = []
    for measure, title in MEASURE_TITLES.items():
        lines.append(Line(title, entries(measure, "{:z.{places}f}")))
        if errors or any(pd.isna(row.get(f"{measure}_published")) for row in cell):
            lines.append(Line("MC error", entries(f"{measure}_mcse", "({:.{finer}f})"), minor=True))
        if any(published := entries(f"{measure}_published", "{:z.3f}")):
            lines.append(Line("published", published, minor=True))
            lines.append(Line("gap", entries(f"{measure}_gap", "{:+z.1f}"), minor=True))
    if "calibration_p" in cell[0]:
        lines += [Line("Coverage", entries("coverage", "{:.3f}")), Line("Ranks, p", entries("calibration_p", "{:.3f}"))]
    if any(row["n_failed"] for row in cell):
        lines.append(Line("Failed", entries("n_failed", "{:d}")))
    return lines


def notes(summary: pd.DataFrame) -> list[str]:
    """What a reader of the tables must know."""
    pairs = summary.assign(title=estimator_titles(summary)).drop_duplicates(["cell", "title"])
    failed, boundary = pairs["n_failed"].sum(), pairs["n_boundary"].sum()
    lines = [
        f"{pairs['n'].sum() + failed:,} fits: {failed:,} failed and are not in the figures; "
        f"{boundary:,} ended on a boundary and are."
    ]
    sampled = summary["sampling_error"].notna() if "sampling_error" in summary else pd.Series(False, summary.index)
    if "bias_gap" in summary and summary["bias_gap"].notna().any():
        lines += [
            f"published: {summary['published_in'].dropna().iloc[0]}.",
            "gap: svjax less published, beyond rounding, in combined Monte Carlo standard errors.",
            *_agreement(summary[~sampled]),
        ]
        if summary["bias_gap"][sampled].notna().any():
            lines.append(
                "The Bayesian column is svjax's own sampler under stochvol's priors. "
                "The published figures below it are those of R's stochvol, which was not run here."
            )
    if sampled.any():
        fallbacks = int(pairs.loc[pairs.get("sampler") == "auto", "n_metropolis"].sum())
        lines.append(
            f"Estimates by a sampler are posterior means, with a Monte Carlo error of at most "
            f"{summary['sampling_error'].max():.3f} posterior SDs."
            + f" {fallbacks:,} fell back to Metropolis chains."
            * bool(fallbacks)
        )
    if "calibration_p" in summary and len(p_values := summary["calibration_p"].dropna()):
        corrected = min(p_values.min() * len(p_values), 1)
        lines.append(
            f"Calibration {'passes' if corrected > 0.01 else 'FAILS'} at the 1% level: the smallest of {len(p_values)} "
            f"p-values for uniform ranks is {p_values.min():.2g}, or {corrected:.2g} after Bonferroni's correction."
        )
    return lines + _against_the_best_published(summary.assign(sampled=sampled))


def _agreement(summary: pd.DataFrame) -> list[str]:
    if not len(gaps := summary["bias_gap"].dropna().abs()):
        return []
    excess = ((summary["sd"] - summary["sd_published"]) / summary["sd_published"])[summary["sd_gap"] > 0]
    return [
        f"{(gaps <= 3).sum()} of {len(gaps)} biases lie within 3 of the published; the largest gap is "
        f"{gaps.max():.1f}. No SD is more than {max([0, *excess]):.0%} above the published."
    ]


def _against_the_best_published(summary: pd.DataFrame) -> list[str]:
    best = summary.filter(like=BEST_PUBLISHED).dropna()
    if best.empty:
        return []
    lines = []
    unpublished = (
        summary.loc[best.index].assign(title=estimator_titles(summary)).query("rmse_published.isna() or sampled")
    )
    for title, rows in unpublished.groupby("title", sort=False):
        rivals = {f"best published {name.removeprefix(BEST_PUBLISHED)}": rows[name] for name in best}
        if len(rivals) > 1:
            rivals["best of all"] = rows[best.columns].min(axis=1)
        ratios = (f"{np.exp(np.log(rows['rmse'] / rmse).mean()):.3f} of the {name}" for name, rmse in rivals.items())
        lines.append(f"{title}: the geometric mean of {len(rows)} RMSEs is {', '.join(ratios)}.")
    return lines
