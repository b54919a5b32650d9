"""The figures of the recovery benchmark."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator, StrMethodFormatter

from svjax.report.layout import estimator_titles
from svjax.report.recovery import average, geometric_mean
from svjax.studies.summary import SUCCESS_NAMES

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#D55E00", "#CC79A7", "#0072B2", "#000000")
_MARKERS = "os^Dv<>"
_MOST_POINTS = 1500


def recovery_figures(summary: pd.DataFrame, estimates: pd.DataFrame) -> dict[str, Figure]:
    summary = summary.assign(title=estimator_titles(summary))
    styles = {
        title: {"color": _COLOURS[k % len(_COLOURS)], "marker": _MARKERS[k % len(_MARKERS)], "label": _plain(title)}
        for k, title in enumerate(summary["title"].unique())
    }
    return {
        "true_against_estimated": _true_against_estimated(summary, estimates, styles),
        "rmse_against_T": _rmse_against_length(summary, styles),
        "accuracy_against_time": _accuracy_against_time(summary, styles),
    }


def _true_against_estimated(summary: pd.DataFrame, estimates: pd.DataFrame, styles: dict[str, dict]) -> Figure:
    longest, parameters = summary["T"].max(), _shared_parameters(summary)
    fits = estimates[(estimates["T"] == longest) & estimates["status"].isin(SUCCESS_NAMES)]
    options = list(summary.loc[:, "estimator":"parameter"].columns[:-1])
    fits = fits.merge(summary[[*options, "title"]].drop_duplicates(), on=options)
    figure, axes = _panels(
        len(styles),
        len(parameters),
        f"Estimates against true values, T={longest} (the most extreme 1% are drawn at the edge)",
    )
    for row, (title, style) in zip(axes, styles.items(), strict=True):
        own = fits[fits["title"] == title]
        own = own.sample(min(len(own), _MOST_POINTS), random_state=0)
        for panel, name in zip(row, parameters, strict=True):
            if own.empty:
                continue
            truth = own[f"true_{name}"]
            low, high = min(truth.min(), own[name].quantile(0.005)), max(truth.max(), own[name].quantile(0.995))
            width = np.ptp(truth) or high - low or 1
            # A fixed true value would put all its estimates on one line, so those are spread sideways.
            spread = np.random.default_rng(0).uniform(-0.04, 0.04, len(own)) * width * (truth.nunique() <= 12)
            dots = {"s": 4, "alpha": 0.35, "color": style["color"], "linewidths": 0, "rasterized": True}
            panel.scatter(truth + spread, own[name].clip(low, high), **dots)
            panel.axline((truth.min(), truth.min()), slope=1, color="0.3", linewidth=0.8)
            panel.set(xlim=(truth.min() - width / 8, truth.max() + width / 8), xlabel=f"true {_plain(name)}")
        row[0].set_ylabel(style["label"].replace(" assumed", "\nassumed"))
    return figure


def _rmse_against_length(summary: pd.DataFrame, styles: dict[str, dict]) -> Figure:
    laws, parameters = summary["errors"].unique(), _shared_parameters(summary)
    heading = "RMSE against the length of the series (geometric mean over designs, 95% bars)"
    figure, axes = _panels(len(laws), len(parameters), heading)
    lengths = sorted(summary["T"].unique())
    for row, law in zip(axes, laws, strict=True):
        for panel, name in zip(row, parameters, strict=True):
            for title, own in summary[(summary["errors"] == law) & (summary["parameter"] == name)].groupby("title"):
                days, values, errors = np.transpose(
                    [(days, *geometric_mean(rows, "rmse")) for days, rows in own.groupby("T")]
                )
                panel.errorbar(days, values, 1.96 * errors, markersize=4, linewidth=1.2, **styles[title])
            panel.set(xscale="log", yscale="log", title=_plain(name), xlabel="T")
            panel.set_xticks(lengths, map(str, lengths))
            panel.xaxis.set_minor_locator(NullLocator())
            _plain_log_ticks(panel.yaxis)
        row[0].set_ylabel(f"RMSE, {_plain(law)} errors")
    return _with_legend(figure, styles)


def _accuracy_against_time(summary: pd.DataFrame, styles: dict[str, dict]) -> Figure:
    longest, laws = summary["T"].max(), summary["errors"].unique()
    rows = summary[(summary["T"] == longest) & summary["parameter"].isin(_shared_parameters(summary))]
    figure, axes = _panels(2, len(laws), f"Accuracy against time, T={longest} (lower left is better)", width=4)
    for column, law in zip(axes.T, laws, strict=True):
        for title, own in rows[rows["errors"] == law].groupby("title"):
            fits = own.drop_duplicates("cell")
            seconds, seconds_error = average(fits, "seconds")
            scores = geometric_mean(own, "rmse"), average(fits, "path_rmse_smoothed")
            for panel, (value, error) in zip(column, scores, strict=True):
                panel.errorbar(1000 * seconds, value, 1.96 * error, 1960 * seconds_error, linestyle="", **styles[title])
        for panel in column:
            panel.set(xscale="log", xlabel="milliseconds a fit")
            panel.margins(0.15)
            panel.set_ylim(bottom=0)
            _plain_log_ticks(panel.xaxis)
        column[0].set_title(f"{_plain(law)} errors")
    axes[0, 0].set_ylabel("RMSE of the parameters\n(geometric mean)")
    axes[1, 0].set_ylabel("RMSE of the smoothed\nlog-variance")
    return _with_legend(figure, styles)


def _shared_parameters(summary: pd.DataFrame) -> Sequence[str]:
    """Those that the most estimators estimate, which leaves out a law's shape beside the mixture."""
    counts = summary["parameter"].value_counts(sort=False)
    return list(counts.index[counts == counts.max()])


def _panels(rows: int, columns: int, title: str, width: float = 2.7) -> tuple[Figure, np.ndarray]:
    figure = Figure((max(width * columns, 6.5), 2.5 * rows + 0.9), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, columns, squeeze=False)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 4 * low else (1, 1.5, 2, 3, 4, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def _with_legend(figure: Figure, styles: dict[str, dict]) -> Figure:
    found = {
        label: handle for panel in figure.axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    labels = [style["label"] for style in styles.values() if style["label"] in found]
    figure.legend([found[label] for label in labels], labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _plain(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")
