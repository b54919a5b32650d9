"""The figures of every study: sampling distributions, bias and RMSE over the designs, and coverage."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from svjax.report.figures.style import (
    Drawing,
    Styles,
    legend_rows,
    panels,
    plain,
    shared_parameters,
    with_legend,
    write_numbers,
)
from svjax.report.layout import SMALL, cell_labels

_MOST_RIDGES, _MOST_NUMBERED, _ZIP_LINES = 24, 60, 150
_INCHES_A_CHARACTER, _LABEL_CHARACTERS = 0.063, 50


def distributions(summary: pd.DataFrame, fits: pd.DataFrame, styles: Styles) -> Drawing:
    labels, parameters = _wrapped_labels(summary), shared_parameters(summary)
    shown = labels.iloc[np.unique(np.linspace(0, len(labels) - 1, _MOST_RIDGES).astype(int))]
    size, left = (2.0, max(max(0.36, _row_height(shown)) * len(shown), 1.5)), _margin(shown)
    figure, (row,) = panels(1, len(parameters), size, left, 0.2, legend_rows(styles))
    groups = fits.groupby(["title", "cell"]).indices
    for panel, name in zip(row, parameters, strict=True):
        errors = (fits[name] - fits[f"true_{name}"]).to_numpy()
        low, high = np.nanquantile(np.r_[errors, 0], [0.005, 0.995])
        x = np.linspace(low - 0.1 * (high - low) - 1e-6, high + 0.1 * (high - low) + 1e-6, 120)
        for title, style in styles.items():
            ridges = [
                np.c_[np.r_[x[0], x, x[-1]], place - 0.85 * np.r_[0, _density(errors[groups[title, cell]], x), 0]]
                for place, cell in enumerate(shown.index)
                if (title, cell) in groups
            ]
            panel.add_collection(
                PolyCollection(ridges, facecolor=(style["color"], 0.35), edgecolor=style["color"], linewidth=0.7)
            )
        panel.axvline(0, color="0.3", linewidth=0.8)
        panel.set(
            xlim=x[[0, -1]], ylim=(len(shown) - 0.8, -1), yticks=[], title=plain(name), xlabel="estimate less truth"
        )
    row[0].set_yticks(np.arange(len(shown)) - 0.3, [plain(label) for label in shown])
    some = f" {len(shown)} of the {len(labels)} designs are shown." if len(shown) < len(labels) else ""
    caption = f"The error of each estimate, a row for each design. Every curve is scaled to the same height.{some}"
    return Drawing("distributions", "Sampling distributions", caption, with_legend(figure, styles))


def _density(errors: np.ndarray, x: np.ndarray) -> np.ndarray:
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return np.zeros_like(x)
    counts, step = np.histogram(errors, len(x), (x[0], x[-1]))[0], x[1] - x[0]
    bandwidth = max(0.7 * np.ptp(np.quantile(errors, [0.25, 0.75])) * len(errors) ** -0.2, step)
    smooth = np.exp(-0.5 * ((x[:, None] - x) / bandwidth) ** 2) @ counts
    return smooth / max(smooth.max(), 1e-300)


def heat_maps(summary: pd.DataFrame, styles: Styles) -> Drawing:
    labels, parameters = _wrapped_labels(summary), shared_parameters(summary)
    columns = pd.MultiIndex.from_product([parameters, list(styles)])
    size = (
        max(0.5 * len(columns), 0.75 * len(parameters), 3),
        max(_row_height(labels) * min(len(labels), _MOST_NUMBERED), 0.8),
    )
    figure, (row,) = panels(1, 2, size, _margin(labels), 0.25, legend=4)
    for panel, measure, title, colours in zip(
        row, ("bias", "rmse"), ("Bias", "RMSE"), ("RdBu_r", "Purples"), strict=True
    ):
        table = summary.pivot_table(measure, "cell", ["parameter", "title"]).reindex(
            index=labels.index, columns=columns
        )
        largest = table.abs().max().groupby(level=0).transform("max")
        panel.imshow(
            (table / largest).to_numpy(float),
            colours,
            vmin=-1.6 * (measure == "bias"),
            vmax=1.6,
            aspect="auto",
            interpolation="none",
        )
        if table.size <= 10 * _MOST_NUMBERED and len(labels) <= _MOST_NUMBERED:
            numbers = {
                (x, y): format(value, ".0e" if largest.iloc[x] < SMALL / 2 else "z.3f")
                for (y, x), value in np.ndenumerate(table.to_numpy(float))
                if not np.isnan(value)
            }
            write_numbers(panel, numbers, size=7)
        _label_columns(panel, title, list(parameters), list(styles))
    every = -(-len(labels) // _MOST_NUMBERED)
    row[0].set_yticks(range(0, len(labels), every), [plain(label) for label in labels[::every]])
    caption = "Each parameter has its own scale of colour, shared by the estimators: the deeper, the further from zero."
    return Drawing("bias_and_rmse", "Bias and RMSE over the designs", caption, figure)


def _label_columns(panel: Axes, measure: str, parameters: list[str], titles: list[str]) -> None:
    names = [plain(textwrap.fill(title, 18)) for title in titles] * len(parameters)
    panel.set_xticks(range(len(names)), names, rotation=90)
    panel.set(yticks=[], xlabel=measure)
    for k, name in enumerate(parameters):
        panel.axvline(k * len(titles) - 0.5, color="white", linewidth=3)
        panel.text((k + 0.5) / len(parameters), 1.01, plain(name), transform=panel.transAxes, ha="center", va="bottom")
    panel.spines[:].set_visible(False)


def zip_plot(summary: pd.DataFrame, fits: pd.DataFrame, styles: Styles) -> Drawing:
    parameters = shared_parameters(summary)
    figure, axes = panels(len(styles), len(parameters), (2.0, 1.6), 1.1, 0.2)
    for row, title in zip(axes, styles, strict=True):
        own, measures = fits[fits["title"] == title], summary[summary["title"] == title]
        for panel, name in zip(row, parameters, strict=True):
            lower, middle, upper = (
                own[prefix + name].to_numpy() - own[f"true_{name}"].to_numpy() for prefix in ("lower_", "", "upper_")
            )
            _zip(panel, lower, middle, upper)
            coverage = measures.loc[measures["parameter"] == name, "coverage"].mean()
            panel.set_title(
                plain(name) + (f": {coverage:.1%} cover" if coverage >= 0 else ": no intervals"),
                fontsize=10,
            )
            panel.set(yticks=[], xlabel="interval less truth")
        row[0].set(yticks=[0, 50, 95], ylabel=plain(textwrap.fill(title, 20)))
    caption = (
        "95% intervals of all designs, ranked by how near they come to missing the truth; those that miss are red. "
        "With the right coverage the red begins at the line, the 95th percentile."
    )
    return Drawing("coverage", "Coverage", caption, figure)


def _zip(panel: Axes, lower: np.ndarray, middle: np.ndarray, upper: np.ndarray) -> None:
    panel.set_ylim(0, 100)
    if not np.isfinite(lower).any():
        return
    with np.errstate(all="ignore"):
        strain = np.nan_to_num(np.abs(middle / (middle - np.where(middle > 0, lower, upper))), nan=np.inf)
    ranks = (np.arange(_ZIP_LINES) + 0.5) / _ZIP_LINES
    chosen = np.argsort(strain)[(ranks * len(strain)).astype(int)]
    lines = np.stack([np.c_[lower[chosen], 100 * ranks], np.c_[upper[chosen], 100 * ranks]], 1)
    colours = np.where(strain[chosen] > 1, "#D55E00", "#8DB6D6").tolist()
    panel.add_collection(LineCollection(list(lines), colors=colours, linewidths=0.8))
    panel.axvline(0, color="0.2", linewidth=0.8)
    panel.axhline(95, color="0.2", linewidth=0.8)
    reach = np.nanquantile(np.abs(np.r_[lower, upper]), 0.97) or 1
    panel.set_xlim(-reach, reach)


def _wrapped_labels(summary: pd.DataFrame) -> pd.Series:
    return cell_labels(summary).map(lambda label: textwrap.fill(label, _LABEL_CHARACTERS))


def _margin(labels: pd.Series) -> float:
    return 0.35 + _INCHES_A_CHARACTER * labels.str.split("\n").explode().str.len().max()


def _row_height(labels: pd.Series) -> float:
    return 0.22 + 0.14 * labels.str.count("\n").max()
