"""A scene on one matplotlib axes: a lane for each channel, top down, then the heat map."""

import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from streamcp import describe
from streamcp.plot.curves import Floats
from streamcp.plot.lanes import Lane
from streamcp.plot.scene import AXIS_TITLES, MODE_COLOURS, Heat, Scene

try:
    import matplotlib as mpl
    from matplotlib import dates, font_manager, ticker
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "pictures need matplotlib: install streamcp with its `plot` extra", name=error.name
    ) from error

_DATA, _MEAN, _CHANGE = "#7fa6cc", "#10263f", "#e8710a"
_KINDS = {
    "step": ("step", "solid"),
    "gradual": ("gradual start", "dashed"),
    "spread": ("spread", "dotted"),
}
"""The name of each in the legend, and its line."""
_LANE_MARGIN, _MODE_HEIGHT = 0.1, 0.3
_NARROWEST_NUMBERED = 0.015  # Of the axis: a shorter segment has no room for its mode's number.
_CAPTION_HEIGHT, _HEAT_ROW_HEIGHT = 0.3, 0.14  # In lanes.
_WIDTH_INCHES, _LANE_INCHES, _FRAME_INCHES = 11.0, 0.75, 1.1
_MOST_POINTS, _MOST_LINES = 2000, 150
_LONGEST_TITLE_BESIDE_LEGEND, _LETTERS_A_KIND = 55, 13
_DAY = 86_400


def new_axes(scene: Scene) -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(_WIDTH_INCHES, _inches(scene)), layout="constrained")[1]


def save(scenes: list[Scene], path: Path) -> None:
    """Write one picture with the scenes below one another, without pyplot or a display."""
    heights = [_inches(scene) for scene in scenes]
    fonts = _fonts_for("".join(name for scene in scenes for name in scene.names()))
    with mpl.rc_context({"svg.fonttype": "none", "font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH_INCHES, sum(heights)), layout="constrained")
        grid = figure.subplots(len(scenes), squeeze=False, height_ratios=heights)
        for scene, ax in zip(scenes, grid.flat, strict=True):
            draw(scene, ax)
        figure.savefig(path, dpi=130)


def _fonts_for(text: str) -> list[str]:
    """The usual font, then installed ones for the letters that it lacks, such as Chinese."""

    def letters(file: str) -> set[int]:
        return set(font_manager.get_font(file).get_charmap())

    families = list(mpl.rcParams["font.family"])
    lacking = set(map(ord, text)) - letters(font_manager.findfont(font_manager.FontProperties()))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        usable = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if lacking and usable and Path(font.fname).exists() and lacking & letters(font.fname):
            families.append(font.name)
            lacking -= letters(font.fname)
    return families


def draw(scene: Scene, ax: Axes) -> Axes:
    for row, lane in enumerate(scene.lanes):
        _draw_lane(ax, scene, lane, row)
    if scene.heat:
        _draw_heat(ax, scene, scene.heat)
    _draw_modes(ax, scene)
    _draw_changes(ax, scene)
    ax.set_ylim(_height(scene), 0)
    if scene.lanes:
        ax.set_xlim(*_x(scene, scene.edges[[0, -1]]))
    _label_axes(ax, scene)
    return ax


def _height(scene: Scene) -> float:
    heat = _CAPTION_HEIGHT + _HEAT_ROW_HEIGHT * len(scene.heat.labels) if scene.heat else 0
    return max(len(scene.lanes), 1) + heat + _MODE_HEIGHT * bool(scene.modes)


def _inches(scene: Scene) -> float:
    return _FRAME_INCHES + _LANE_INCHES * max(_height(scene), 2.5)


def _x(scene: Scene, positions: Floats) -> Floats:
    if scene.clock != "date":
        return positions
    epoch: Any = dates.date2num(datetime(1970, 1, 1, tzinfo=UTC))  # type: ignore[no-untyped-call]
    return positions / _DAY + float(epoch)


def _y(row: int, level: Any) -> Any:
    return row + 1 - _LANE_MARGIN - (1 - 2 * _LANE_MARGIN) * level


def _draw_lane(ax: Axes, scene: Scene, lane: Lane, row: int) -> None:
    starts = np.arange(0, len(lane.low), -(-len(lane.low) // _MOST_POINTS))
    low, high = np.fmin.reduceat(lane.low, starts), np.fmax.reduceat(lane.high, starts)
    x = _x(scene, scene.edges[starts])
    if scene.step == 1 and len(starts) == len(lane.low):
        ax.plot(x, _y(row, low), color=_DATA, linewidth=0.7)
    else:
        ax.fill_between(x, _y(row, low), _y(row, high), color=_DATA, linewidth=0.5)
    curves = [
        np.column_stack([_x(scene, x), _y(row, y)]) for x, y in map(np.transpose, lane.curves)
    ]
    label = "" if row else "fitted mean"
    ax.add_collection(LineCollection(curves, colors=_MEAN, label=label, zorder=3))
    ax.axhline(row + 1, color="0.85", linewidth=0.6)


def _draw_heat(ax: Axes, scene: Scene, heat: Heat) -> None:
    top = len(scene.lanes) + _CAPTION_HEIGHT
    rows = top + _HEAT_ROW_HEIGHT * np.arange(len(heat.labels) + 1)
    ax.pcolormesh(
        _x(scene, heat.edges), rows, heat.cells, cmap="RdBu_r", vmin=-1.2, vmax=1.2, rasterized=True
    )
    ax.set_yticks(rows[1:] - _HEAT_ROW_HEIGHT / 2, heat.labels, minor=True, parse_math=False)
    ax.tick_params(axis="y", which="minor", labelsize=6.5)
    ax.text(
        0.005,
        top - _CAPTION_HEIGHT / 2,
        heat.caption,
        transform=ax.get_yaxis_transform(),
        fontsize=8,
        verticalalignment="center",
        bbox={"color": "white", "pad": 1},
        zorder=5,
    )


def _draw_modes(ax: Axes, scene: Scene) -> None:
    """Tint each segment's lanes, and number it in a strip along the bottom."""
    if not scene.modes:
        return
    borders, top = _x(scene, scene.borders), _height(scene) - _MODE_HEIGHT
    spans = list(zip(borders, np.diff(borders), strict=False))
    colours = [MODE_COLOURS[mode % len(MODE_COLOURS)] for mode in scene.modes]
    ax.broken_barh(spans, (0, len(scene.lanes)), facecolor=colours, alpha=0.14, zorder=0)
    ax.broken_barh(spans, (top, _MODE_HEIGHT), facecolor=colours, alpha=0.6, label="_modes")
    middle = top + _MODE_HEIGHT / 2
    ax.text(
        -0.005,
        middle,
        "mode",
        transform=ax.get_yaxis_transform(),
        ha="right",
        va="center",
        fontsize=9,
    )
    for (start, length), mode in zip(spans, scene.modes, strict=True):
        if length > _NARROWEST_NUMBERED * (borders[-1] - borders[0]):
            ax.text(
                start + length / 2,
                middle,
                str(mode),
                ha="center",
                va="center",
                fontsize=8,
                clip_on=True,
            )


def _draw_changes(ax: Axes, scene: Scene) -> None:
    if not scene.events:
        return
    low, middle, high = _x(scene, scene.marks).T
    confidence = describe.percent(scene.events[0].interval.confidence)
    # Hundreds of lines would hide the data behind them, so they shrink to ticks along the top.
    reach = _height(scene) if len(middle) <= _MOST_LINES else _LANE_MARGIN
    line_width = float(np.clip(40 / len(middle), 0.4, 1.2))
    for kind, (label, line) in _KINDS.items():
        if len(own := middle[[event.kind == kind for event in scene.events]]):
            ax.vlines(
                own, 0, reach, _CHANGE, linestyle=line, linewidth=line_width, label=label, zorder=4
            )
    ax.broken_barh(
        list(zip(low, high - low, strict=True)),
        (0, reach),
        facecolor=_CHANGE,
        alpha=0.25,
        label=f"{confidence} interval",
        zorder=2.5,
    )


def _label_axes(ax: Axes, scene: Scene) -> None:
    rows = np.arange(len(scene.lanes))
    kinds = {event.kind for event in scene.events} - {"step"}
    letters = len(scene.title) + _LETTERS_A_KIND * len(kinds)
    above_legend = 20 if letters > _LONGEST_TITLE_BESIDE_LEGEND else None
    ax.set_title(scene.title, loc="left", fontsize=11, pad=above_legend, parse_math=False)
    ax.set_yticks(rows + 0.5, [lane.label for lane in scene.lanes], parse_math=False, fontsize=9)
    ax.tick_params(axis="y", which="both", length=0)
    values = ax.secondary_yaxis("right")
    values.set_ticks(
        [_y(row, level) for row in rows.tolist() for level in (0, 1)],
        [limit for lane in scene.lanes for limit in lane.limits],
    )
    values.tick_params(labelsize=7, labelcolor="0.35", length=2)
    ax.set_xlabel(AXIS_TITLES[scene.clock])
    if scene.clock == "date":
        locator = dates.AutoDateLocator(UTC)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, UTC))  # type: ignore[no-untyped-call]
    else:
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.12g}"))
    if scene.lanes:
        corner = {"bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(loc="lower right", ncols=5, frameon=False, fontsize=8, **corner)
