"""False alarms on streams without a change: python -m benchmarks.accuracy_quiet"""

from collections.abc import Sequence

import numpy as np

import streamcp
from benchmarks.report import Table, arguments, selected
from benchmarks.streams import QUIET, Noise, quiet_chunks
from streamcp.settings import PRESETS

ALLOWED = 20
"""Each stream is this many times `false_alarm_every` long, and may raise as many alarms."""
COLUMNS = (
    (1, 1000), (12, 1000), (50, 1000), (561, 1000),
    (1, 100_000), (12, 100_000), (50, 100_000), (561, 10_000),
)  # fmt: skip
"""Channels and `false_alarm_every`. The widest stream would take ten minutes at the default."""
PRESET_ROWS = {f"gaussian, {preset} preset": preset for preset in PRESETS}
MOST_PRESET_CHANNELS = 12
PEER_CHANNELS, PEER_SAMPLES = 12, 10_000


def false_alarms(row: str, channels: int, false_alarm_every: int, seed: int) -> int | None:
    """Count the events on one quiet stream, or return None where the table has no such stream."""
    preset = PRESET_ROWS.get(row)
    if (row == "factor" and channels == 1) or (preset and channels > MOST_PRESET_CHANNELS):
        return None
    detector = streamcp.Detector(false_alarm_every=false_alarm_every, preset=preset)
    noise = Noise(channels, **QUIET["gaussian" if preset else row])
    chunks = quiet_chunks(noise, ALLOWED * false_alarm_every, seed)
    return sum(len(detector.update(chunk)) for chunk in chunks) + len(detector.flush())


def print_ours(rows: list[str], columns: Sequence[tuple[int, int]], seed: int) -> None:
    headings = [f"p = {channels}, {every:,}" for channels, every in columns]
    table = Table("false alarms", *headings)
    for row in rows:
        counts = [false_alarms(row, *column, seed) for column in columns]
        table.add(row, *("" if count is None else count for count in counts))


def print_peers(rows: list[str], seed: int) -> None:
    """Give each peer its most sensitive setting that is silent on independent Gaussian noise.

    The channels come with unit variance, as the peers assume.
    """
    from benchmarks.peers import PEERS, periodic

    def draw(noise: Noise, seed: int) -> np.ndarray:
        (samples,) = noise.chunks(np.random.default_rng(seed), PEER_SAMPLES, PEER_SAMPLES)
        return samples.astype(float)

    trial = draw(Noise(PEER_CHANNELS), seed + 1)
    peers = {name: peer for name, peer in PEERS.items() if peer.detect is not periodic}
    tuned = [
        (peer, next(value for value in peer.settings if not peer.detect(trial, value)))
        for peer in peers.values()
    ]
    table = Table(f"alarms in {PEER_SAMPLES:,} samples, p = {PEER_CHANNELS}", *peers)
    for row in rows:
        if row in QUIET:
            samples = draw(Noise(PEER_CHANNELS, **QUIET[row]), seed)
            table.add(row, *(len(peer.detect(samples, value)) for peer, value in tuned))


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--false-alarm-every", type=int, help="one setting for every width")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rows = selected(parser, [*QUIET, *PRESET_ROWS], options.rows)
    columns = dict.fromkeys((p, options.false_alarm_every or every) for p, every in COLUMNS)
    if options.only != "peers":
        print_ours(rows, list(columns), options.seed)
    if options.only != "ours":
        print_peers(rows, options.seed)
