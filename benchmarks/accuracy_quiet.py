"""False alarms on streams without a change: python -m benchmarks.accuracy_quiet"""

from itertools import groupby

import numpy as np

import streamcp
from benchmarks.report import Table, arguments, selected, verdict
from benchmarks.streams import QUIET, Noise, quiet_chunks

ALLOWED = 20
"""Each stream is this many times `false_alarm_every` long, and may raise as many alarms."""
PEER_CHANNELS, PEER_SAMPLES = 12, 10_000


def false_alarms(noise: Noise, false_alarm_every: int, seed: int) -> int:
    """Count the events on one quiet stream."""
    detector = streamcp.Detector(false_alarm_every=false_alarm_every)
    chunks = quiet_chunks(noise, ALLOWED * false_alarm_every, seed)
    return sum(len(detector.update(chunk)) for chunk in chunks) + len(detector.flush())


def print_ours(names: list[str], false_alarm_every: int, seed: int) -> None:
    widths = sorted({QUIET[name].channels for name in names})
    heading = f"alarms in {ALLOWED * false_alarm_every:,} samples"
    table = Table(heading, *(f"p = {width}" for width in widths), f"at most {ALLOWED}")
    for kind, group in groupby(names, lambda name: name.rpartition("-")[0]):
        counts = {QUIET[n].channels: false_alarms(QUIET[n], false_alarm_every, seed) for n in group}
        targets = {f"p = {width}": count <= ALLOWED for width, count in counts.items()}
        table.add(kind, *(counts.get(width, "") for width in widths), verdict(targets))


def print_peers(names: list[str], seed: int) -> None:
    """Give each peer its most sensitive setting that is silent on independent Gaussian noise."""
    from benchmarks.peers import PEERS, periodic, standardise

    def draw(noise: Noise, seed: int) -> np.ndarray:
        return standardise(np.vstack(list(quiet_chunks(noise, PEER_SAMPLES, seed))))

    trial = draw(Noise(PEER_CHANNELS), seed + 1)
    peers = {name: peer for name, peer in PEERS.items() if peer.detect is not periodic}
    tuned = [
        (peer, next(value for value in peer.settings if not peer.detect(trial, value)))
        for peer in peers.values()
    ]
    table = Table(f"alarms in {PEER_SAMPLES:,} samples, p = {PEER_CHANNELS}", *peers)
    for name in names:
        if QUIET[name].channels == PEER_CHANNELS:
            samples = draw(QUIET[name], seed)
            counts = (len(peer.detect(samples, value)) for peer, value in tuned)
            table.add(name.rpartition("-")[0], *counts)


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--false-alarm-every", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rows = selected(parser, QUIET, options.rows)
    if options.only != "peers":
        print_ours(rows, options.false_alarm_every, options.seed)
    if options.only != "ours":
        print_peers(rows, options.seed)
