"""Accuracy on labelled real recordings: python -m benchmarks.accuracy_recordings"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import streamcp
from benchmarks.recordings import Recording, add_data_flag, load, score
from benchmarks.report import Table, arguments, selected

SETS = ("hapt", "motionsense", "skab")
WINDOW, HOP = 64, 25
"""The peers' windows on the phones: 1.28 s every 0.5 s at 50 Hz."""


def measure(recordings: list[Recording]) -> dict[str, float]:
    """Score the detector with the set's preset. Width and delay are in seconds."""
    runs = ((r, streamcp.detect(r.samples, r.times, preset=r.preset)) for r in recordings)
    figures, step = score(runs), float(np.median(np.diff(recordings[0].times)))
    for name in ("median_width", "median_delay"):
        figures[name] = figures.get(name, np.nan) * step
    return {"coverage": np.nan} | figures


def print_ours(sets: dict[str, list[Recording]]) -> None:
    table = Table(
        "set", "preset", "F1", "precision", "recall", "coverage", "median width", "median delay",
    )  # fmt: skip
    for name, recordings in sets.items():
        figures = measure(recordings)
        shares = (f"{figures[key]:.3f}" for key in ("f1", "precision", "recall", "coverage"))
        spans = (f"{figures[key]:.1f} s" for key in ("median_width", "median_delay"))
        table.add(name, recordings[0].preset, *shares, *spans)


def window_features(samples: np.ndarray) -> np.ndarray:
    """Means, log deviations, log band energies, skewness and axis correlations, for the peers."""
    windows = sliding_window_view(samples, WINDOW, axis=0)[::HOP]
    means = windows.mean(axis=2)
    centred = windows - means[:, :, None]
    deviations = centred.std(axis=2) + 0.01
    scaled = centred / deviations[:, :, None]
    power = np.abs(np.fft.rfft(centred) / WINDOW) ** 2
    bands = np.add.reduceat(power, [1, 4, 8, 16], axis=2).reshape(len(windows), -1)
    next_axis = [axis // 3 * 3 + (axis + 1) % 3 for axis in range(samples.shape[1])]
    shapes = (scaled**3).mean(axis=2), (scaled * scaled[:, next_axis]).mean(axis=2)
    return np.hstack([means, np.log(deviations), np.log(bands + 1e-4), *shapes])


def print_peers(sets: dict[str, list[Recording]]) -> None:
    """Report each peer's best F1 over its settings and two scalings, tuned on the set itself."""
    from benchmarks.peers import PEERS, Alarm, standardise

    table = Table("best F1", *PEERS)
    for name, recordings in sets.items():
        window, hop = (WINDOW, HOP) if recordings[0].preset == "activity" else (1, 1)
        inputs = [window_features(r.samples) if hop > 1 else r.samples for r in recordings]
        spread = np.vstack(inputs).std(axis=0)
        scalings = [standardise(rows) for rows in inputs], [4 * rows / spread for rows in inputs]
        cells = []
        for peer in PEERS.values():
            best = 0.0
            for scaled in scalings:
                for value in peer.wider_settings:
                    events = (
                        [Alarm(a.index * hop + (window - hop) // 2, None) for a in alarms]
                        for alarms in (peer.detect(rows, value) for rows in scaled)
                    )
                    best = max(best, score(zip(recordings, events, strict=True))["f1"])
            cells.append(f"{best:.2f}")
        table.add(name, *cells)


if __name__ == "__main__":
    parser = arguments(__doc__)
    add_data_flag(parser)
    options = parser.parse_args()
    sets = {name: load(options.data / name) for name in selected(parser, SETS, options.rows)}
    if options.only != "peers":
        # accuracy_phones prints ours for the phones.
        print_ours({name: own for name, own in sets.items() if own[0].preset != "activity"})
    if options.only != "ours":
        print_peers(sets)
