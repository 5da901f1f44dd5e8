import logging

import pytest

from streamcp_connectors.kafka.worker.warm_up import warm_up


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "activity"},
        {"preset": "activity", "sensors": "acc_*=accelerometer:g"},
        {"counters": "energy", "angles": "wind", "season": "1d"},
    ],
)
def test_nothing_is_said_of_the_made_up_stream(settings, caplog, recwarn):
    with caplog.at_level(logging.INFO, "streamcp"):
        warm_up(settings)
        logging.getLogger("streamcp").info("a real stream")
    assert (caplog.messages, list(recwarn)) == (["a real stream"], [])
