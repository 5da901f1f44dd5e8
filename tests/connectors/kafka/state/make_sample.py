"""Store a sample of the state topic: `python -m tests.connectors.kafka.state.make_sample`.

Run it once for each new format version. A released version's sample is never made again.
"""

import base64
import gzip
import json
from pathlib import Path

from streamcp_connectors.formats.binary import encode_binary
from streamcp_connectors.kafka.state.chunks import VERSION
from tests.connectors.kafka.offline_worker import OfflineWorker, messages, steps

SAMPLES = Path(__file__).parent / "samples"
NAMED = steps(600, width=2)._replace(channels=("x", "y"))
UNNAMED = steps(600, width=1, seed=1)


def load(path):
    stored = json.loads(gzip.decompress(path.read_bytes()))
    return {key.encode(): base64.b64decode(value) for key, value in stored.items()}


def main():
    worker = OfflineWorker(record_bytes=2000)
    worker.feed(b"snapshot and journal", messages(NAMED, 50)[:4])
    worker.snapshot_all()
    worker.feed(b"snapshot and journal", messages(NAMED, 50)[4:5])
    worker.feed(b"journal only", messages(UNNAMED, 50, encode_binary)[:1])
    worker.feed(b"ended", [b'{"values": [1]}', None])
    stored = {key.decode(): base64.b64encode(value).decode() for key, value in worker.topic.items()}
    SAMPLES.mkdir(exist_ok=True)
    packed = gzip.compress(json.dumps(stored).encode(), mtime=0)
    (SAMPLES / f"version-{VERSION}.json.gz").write_bytes(packed)


if __name__ == "__main__":
    main()
