"""`replay` on a real broker."""

from uuid import uuid4

import numpy as np
import pytest

from streamcp_connectors.formats.decoders import make_decoder
from streamcp_connectors.formats.settings import FormatSettings
from streamcp_connectors.kafka.plain import read_topic
from streamcp_connectors.kafka.settings import Connection
from tests.cli.terminal import streamcp, walk


@pytest.mark.parametrize(("flags", "precision"), [([], float), (["--binary", "--speed", 40], "f4")])
def test_the_topic_holds_each_devices_samples(bootstrap_servers, tmp_path, flags, precision):
    frame, topic = walk(), f"replayed-{uuid4()}"
    frame.assign(device=["a", "b"] * 750).to_csv(path := tmp_path / "fleet.csv")
    ending = streamcp(
        "replay", path, "--bootstrap-servers", bootstrap_servers, "--topic", topic, *flags
    )
    assert ending[:2] == (0, "")
    assert "Sent 1,500 samples" in ending.err
    polls = read_topic(Connection(bootstrap_servers=bootstrap_servers), topic)
    records, decoder = [record for poll in polls for record in poll], make_decoder(FormatSettings())
    if flags:  # 30 s at 40 times the speed
        assert records[-1].timestamp - records[0].timestamp > 375
    for key, own in ((b"a", frame.iloc[::2]), (b"b", frame.iloc[1::2])):
        batches = [decoder.decode(record.value)[0] for record in records if record.key == key]
        assert {batch.channels for batch in batches} == {("x", "y", "z")}
        values, times = (np.concatenate([batch[part] for batch in batches]) for part in (0, 1))
        np.testing.assert_array_equal(values, own.to_numpy(precision))
        np.testing.assert_array_equal(times, own.index)
