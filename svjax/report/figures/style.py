"""What the figures share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.textpath import TextPath, text_to_path
from matplotlib.transforms import Affine2D

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#D55E00", "#CC79A7", "#0072B2", "#000000")
_MARKERS = "os^Dv<>"
_PANEL_GAP = 0.55
_MOST_ACROSS = 6

Styles = dict[str, dict]


class Drawing(NamedTuple):
    name: str
    heading: str
    caption: str
    figure: Figure


def styles_for(summary: pd.DataFrame) -> Styles:
    return {
        title: {"color": _COLOURS[k % len(_COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}
        for k, title in enumerate(summary["title"].unique())
    }


def shared_parameters(summary: pd.DataFrame) -> Sequence[str]:
    """Those of the model, which leaves out a law's shape where some designs or estimators have none."""
    counts = summary["parameter"].value_counts(sort=False)
    return list(counts.index[counts > 0.7 * counts.max()])


def in_parts(draw: Callable[..., Drawing], summary: pd.DataFrame, *more: object) -> Iterator[Drawing]:
    """`draw` for a few parameters at a time, where all would not fit across a page."""
    names = list(shared_parameters(summary))
    if len(names) <= _MOST_ACROSS:
        yield draw(summary, *more)
        return
    parts = np.array_split(names, -(-len(names) // _MOST_ACROSS))
    for number, part in enumerate(parts, start=1):
        drawn = draw(summary[summary["parameter"].isin(part)], *more)
        yield drawn._replace(name=f"{drawn.name}_{number}", heading=f"{drawn.heading}, {number} of {len(parts)}")


def panels(
    rows: int, columns: int, size: tuple[float, float], left: float = 0.9, gap: float = _PANEL_GAP, legend: int = 0
) -> tuple[Figure, np.ndarray]:
    """Panels of `size` inches. Margins are set by hand: an automatic layout takes longer than the drawing."""
    top, bottom, row_gap = 0.35, 0.55 + 0.25 * legend, 0.8
    width = max(left + columns * (size[0] + gap) - gap + 0.2, 6.5)
    height = top + rows * (size[1] + row_gap) - row_gap + bottom
    figure = Figure((width, height))
    edges = {"left": left / width, "right": 1 - 0.2 / width, "top": 1 - top / height, "bottom": bottom / height}
    axes = figure.subplots(
        rows, columns, squeeze=False, gridspec_kw={**edges, "wspace": gap / size[0], "hspace": row_gap / size[1]}
    )
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
        panel.locator_params(nbins=4)
    return figure, axes


def write_numbers(panel: Axes, texts: Mapping[tuple[int, int], str], size: float) -> None:
    """Each centred on its point. As one collection of glyphs, they are drawn ten times as fast as separate texts."""
    paths, points, font = [], [], FontProperties(size=size)
    glyphs = {each: TextPath((0, 0), each, prop=font) for each in set("".join(texts.values()))}
    widths = {each: text_to_path.get_text_width_height_descent(each, font, False)[0] for each in glyphs}
    for point, text in texts.items():
        edges = np.cumsum([0, *map(widths.get, text)])
        vertices = [
            glyphs[each].vertices + np.array([x - edges[-1] / 2, -0.36 * size])
            for each, x in zip(text, edges, strict=False)
        ]
        paths.append(Path(np.vstack(vertices), np.hstack([glyphs[each].codes for each in text])))
        points.append(point)
    in_points = Affine2D().scale(1 / 72) + panel.figure.dpi_scale_trans
    numbers = PathCollection(
        paths, offsets=points or None, offset_transform=panel.transData, transform=in_points, color="black", linewidth=0
    )
    panel.add_collection(numbers, autolim=False)


def legend_rows(styles: Styles) -> int:
    return -(-len(styles) // 3)


def with_legend(figure: Figure, styles: Styles) -> Figure:
    handles = [Line2D([], [], **style) for style in styles.values()]
    figure.legend(handles, [plain(title) for title in styles], loc="lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def plain(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")
