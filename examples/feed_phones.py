"""Send simulated phones to a Kafka topic in real time, until stopped.

python examples/feed_phones.py --bootstrap-servers 127.0.0.1:9092 --topic sensors
"""

import argparse
import json
import signal
import time
from contextlib import closing, suppress

import numpy as np
from kafka import KafkaProducer

from streamcp_connectors.phones import batches, bouts


def feed(bootstrap_servers: str, topic: str, phones: int) -> None:
    start = time.time()
    recordings = [batches(f"phone-{n}", bouts(n), start) for n in range(1, phones + 1)]
    with closing(KafkaProducer(bootstrap_servers=bootstrap_servers)) as producer:
        for elapsed, second in enumerate(zip(*recordings, strict=True), 1):
            time.sleep(max(0, start + elapsed - time.time()))
            deliveries = []
            for batch in second:
                message = {
                    "time": np.asarray(batch.times).tolist(),
                    "values": np.asarray(batch.values).tolist(),
                    "channels": batch.channels,
                }
                # The key names the stream, and keeps its records in order on one partition.
                key = str(batch.stream).encode()
                deliveries.append(producer.send(topic, json.dumps(message).encode(), key))
            for delivery in deliveries:
                delivery.get(timeout=60)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Send simulated phones to a Kafka topic.")
    parser.add_argument("--bootstrap-servers", required=True)
    parser.add_argument("--topic", required=True)
    parser.add_argument("--phones", type=int, default=8)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        feed(**vars(parser.parse_args()))
