import numpy as np

from streamcp.settings import DetectorSettings
from streamcp_connectors.batch import Batch
from streamcp_connectors.kafka.metrics import Metrics
from tests.connectors.kafka.offline_worker import OfflineWorker, messages


def test_events_are_counted_by_their_kind():
    rows, noise = np.arange(1500)[:, None], np.random.default_rng(0).normal(size=(1500, 3))
    streams = {
        b"step": noise + 5 * (rows >= 800),
        b"gradual": noise + np.clip((rows - 800) / 60, 0, 5),
        b"spread": noise * np.where(rows >= 800, 5, 1),
    }
    worker, metrics = OfflineWorker(detector=DetectorSettings(watch_spread=True)), Metrics()
    for key, values in streams.items():
        metrics.count(worker.feed(key, messages(Batch(values, rows[:, 0] / 50), 100)), 0)
    kinds = [event.kind for event in worker.events]
    for kind in ("step", "gradual", "spread"):
        counted = metrics.registry.get_sample_value("streamcp_events_total", {"kind": kind})
        assert counted == kinds.count(kind) > 0
