import time
from contextlib import closing

from kafka import KafkaConsumer

from streamcp_connectors.formats.decoders import make_decoder
from streamcp_connectors.formats.settings import FormatSettings


def test_each_phone_sends_a_second_of_samples_a_second(bootstrap_servers, topic, running):
    consumer = KafkaConsumer(
        topic,
        bootstrap_servers=bootstrap_servers,
        auto_offset_reset="earliest",
        consumer_timeout_ms=60_000,
    )
    start = time.time()
    with closing(consumer), running("feed_phones.py", "--phones", "2"):
        records = [next(consumer) for _ in range(4)]
    assert [record.key for record in records] == [b"phone-1", b"phone-2"] * 2
    (batch,) = make_decoder(FormatSettings()).decode(records[-1].value)
    assert (len(batch.values), len(batch.channels)) == (50, 6)
    assert start + 1 < batch.times[0] < batch.times[-1] < time.time()
