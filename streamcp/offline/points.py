"""Refit the changes that were found in a recording's windows on the points themselves."""

from collections.abc import Sequence

from streamcp.events import ChangePoint
from streamcp.features.recording import WindowFeatures
from streamcp.features.transition import refit
from streamcp.intake.rows import INDEX
from streamcp.kernels.compiled import Floats
from streamcp.online.finding import Finding
from streamcp.online.report import Reporter
from streamcp.online.restamp import restamped, span_of


def on_points(
    events: Sequence[ChangePoint],
    findings: Sequence[Finding],
    levels: Floats,
    windows: WindowFeatures,
    reporter: Reporter,
) -> list[ChangePoint]:
    """The same events, each refitted on the points between its neighbours, at its own level."""
    points, stamps, _ = whole = windows.trace
    indices, refitted = stamps[:, INDEX].copy(), list[ChangePoint]()
    ends = [*indices.searchsorted([event.index for event in events[1:]]), len(stamps)]
    for event, finding, level, end in zip(events, findings, levels, ends, strict=False):
        previous, interval = refitted[-1].index if refitted else -1, event.interval
        start = max(int(indices.searchsorted(min(previous, interval.low))) - whole.length, 0)
        trace = whole._replace(points=points[:, start:end], stamps=stamps[start:end])
        span = span_of(finding)._replace(low=interval.low, high=interval.high)
        found = refit(trace, windows.layout, span, previous, level)
        refitted.append(event if found is None else reporter.event(restamped(finding, found), None))
    return refitted
