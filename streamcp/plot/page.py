"""Scenes as one web page that needs nothing from outside."""

import json
from base64 import b64encode
from hashlib import sha256
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from streamcp import describe
from streamcp.events import ChangePoint
from streamcp.plot.curves import Floats
from streamcp.plot.scene import AXIS_TITLES, MODE_COLOURS, Scene

_MISSING_LEVEL = 65_535  # As in page.js.


def save(scenes: list[Scene], path: Path) -> None:
    assets = files("streamcp.plot")
    script = assets.joinpath("page.js").read_text(encoding="utf-8")
    page = Template(assets.joinpath("page.html").read_text(encoding="utf-8")).substitute(
        title=escape(scenes[0].title if len(scenes) == 1 else f"Changes in {len(scenes)} streams"),
        sections="\n".join(map(_section, scenes)),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
    )
    path.write_text(page, encoding="utf-8")


def _section(scene: Scene) -> str:
    title = escape(scene.title)
    if not scene.lanes:
        return f"<section><h2>{title}</h2></section>"
    # With "<" spelled out, no name can close the script element.
    drawn = json.dumps(_for_script(scene), separators=(",", ":")).replace("<", r"\u003c")
    note = f" The finest detail is the range of {scene.step:,} samples." if scene.step > 1 else ""
    return f"""<section>
<h2>{title}</h2>
<p><button data-zoom="0.5">Zoom in</button> <button data-zoom="2">Zoom out</button>
<button data-zoom="Infinity">Show all</button> <output></output></p>
<canvas role="img" aria-label="{title}"></canvas>
<p class="hint">Dark lines are fitted means, and segments of one mode share a colour. Orange
lines and bands are changes and their intervals: solid for a step, dashed for the start of a gradual
change, dotted for a change of spread. Drag across the picture to zoom, or click a row
below.{note}</p>
{_table(scene.events)}
<script type="application/json">{drawn}</script>
</section>"""


def _table(events: list[ChangePoint]) -> str:
    if not events:
        return ""
    confidence = describe.percent(events[0].interval.confidence)
    headings = ["Sample", "Time", f"{confidence} interval", "Size", "Kind", "Mode", "Channels"]
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "\n".join(map(_row, events))
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"


def _row(event: ChangePoint) -> str:
    cells = [
        f"{event.index:,}",
        describe.moment(event.time),
        describe.give_or_take(event),
        describe.size(event),
        event.kind,
        describe.mode(event),
        ", ".join(map(describe.movement, event.channels)),
    ]
    return '<tr tabindex="0">' + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>"


def _for_script(scene: Scene) -> dict[str, Any]:
    heat = scene.heat and {
        "caption": scene.heat.caption,
        "labels": scene.heat.labels,
        "edges": scene.heat.edges.tolist(),
        "rows": [_packed((row + 1) / 2) for row in scene.heat.cells],
    }
    lanes = [
        {
            "label": lane.label,
            "limits": lane.limits,
            "low": _packed(lane.low),
            "high": _packed(lane.high) if scene.step > 1 else None,
            "curves": [_curve(curve) for curve in lane.curves],
        }
        for lane in scene.lanes
    ]
    return {
        "clock": scene.clock,
        "axisTitle": AXIS_TITLES[scene.clock],
        "edges": b64encode(scene.edges.astype("<f8").tobytes()).decode(),
        "marks": scene.marks.tolist(),
        "borders": scene.borders.tolist(),
        "kinds": [event.kind for event in scene.events],
        "modes": scene.modes,
        "modeColours": MODE_COLOURS,
        "lanes": lanes,
        "heat": heat,
    }


def _curve(curve: Floats) -> list[str]:
    """Its positions as shares of its segment, and its levels."""
    positions, levels = curve.T
    return [_packed((positions - positions[0]) / (np.ptp(positions) or 1.0)), _packed(levels)]


def _packed(levels: Floats) -> str:
    """Levels from 0 to 1, in two bytes each."""
    whole = np.round(np.clip(levels, 0, 1) * (_MISSING_LEVEL - 1))
    return b64encode(np.nan_to_num(whole, nan=_MISSING_LEVEL).astype("<u2").tobytes()).decode()
