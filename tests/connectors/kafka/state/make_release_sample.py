"""Store what a released worker leaves in Kafka, as an upgrade finds it.

    python -m tests.connectors.kafka.state.make_release_sample RELEASE CHECKOUT_OF_IT

Run it once for each release. A stored sample is never made again.
"""

import base64
import gzip
import json
import os
import sys
from pathlib import Path

import numpy as np

from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.binary import encode_binary
from streamcp_connectors.kafka.broker import Broker
from tests.connectors.kafka.offline_worker import messages
from tests.connectors.kafka.pipeline import Pipeline
from tests.connectors.kafka.state.make_sample import SAMPLES

COMMAND_LINES = {
    "default": (),
    "activity": ("--preset", "activity"),
    "machine": ("--preset", "machine"),
}
UPGRADE, END, ROWS = 1600, 2400, 50
CHANGES = {
    "long before": (800, UPGRADE - 300),
    "before": (800, UPGRADE - 100),
    "shortly before": (800, UPGRADE - 30),
    "just before": (800, UPGRADE - 3),
    "just after": (800, UPGRADE + 10),
}
"""Each stream's changes, by row. It is named for when its second one comes."""


def records(start, stop):
    """The input between two rows: two channels at 50 Hz, which step up by 6 and down again."""
    for seed, (stream, (up, down)) in enumerate(CHANGES.items()):
        values = np.random.RandomState(seed).normal(size=(END, 2))  # the same in every numpy
        values[up:down] += 6
        batch = Batch(values[start:stop].astype(np.float32), np.arange(start, stop) / 50)
        yield from ((0, stream.encode(), value) for value in messages(batch, ROWS, encode_binary))


def left_behind(pipeline, checkout, flags):
    paths = os.pathsep.join(map(str, (checkout, checkout / "connectors")))
    with pipeline.process(*flags, environment={"PYTHONPATH": paths, "PYTHONSAFEPATH": "1"}) as old:
        old.until(lambda: old.logged("ready"), "it was ready", 900)
        for start in range(0, UPGRADE, 2 * ROWS):  # in many commits, which lead to snapshots
            pipeline.send_to(records(start, start + 2 * ROWS))
            old.until_counted("samples_total", len(CHANGES) * (start + 2 * ROWS))
        assert old.stop() == 0
    with pipeline.admin() as admin:
        [mark] = admin.list_group_offsets(pipeline.name)[pipeline.name].values()
    state = {record.key.decode(): record.value for record in pipeline.records("state")}
    return {
        "offset": [mark.offset, mark.metadata],
        "state": {key: base64.b64encode(value).decode() for key, value in state.items() if value},
        "events": [record.value.decode() for record in pipeline.records("out")],
    }


def main(release, checkout):
    with Broker() as broker:
        for name, flags in COMMAND_LINES.items():
            left = left_behind(Pipeline(broker.bootstrap_servers), Path(checkout).resolve(), flags)
            with (SAMPLES / f"release-{release}-{name}.json.gz").open("xb") as file:
                file.write(gzip.compress(json.dumps(left).encode(), mtime=0))


if __name__ == "__main__":
    main(*sys.argv[1:])
