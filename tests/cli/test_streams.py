"""`streamcp streams` beside a running worker."""

import json
import time

from streamcp import Detector
from streamcp_connectors.batch import Batch
from tests.cli.test_run import pipeline, streamcp
from tests.connectors.kafka.offline_worker import messages, steps
from tests.connectors.kafka.pipeline import counted, until_counted

__all__ = ["pipeline"]


def rows_until_pending(batch):
    detector = Detector()
    for count, (values, moment) in enumerate(zip(batch.values, batch.times, strict=True), 1):
        detector.update(values[None], [moment])
        if detector.pending:
            return count
    raise AssertionError("no change was ever pending")


def test_it_shows_why_each_stream_has_no_event(pipeline, capsys):
    noise = steps(900, seed=1, every=1000)
    faint = Batch(noise.values.copy(), noise.times, ("flow", "heat", "hum\x1b[2J"))
    faint.values[400:, 0] += 1
    rows, before = rows_until_pending(faint), time.time()
    pipeline.send("pump-1", messages(faint)[:rows])
    pipeline.send("pump-2", [*messages(noise)[:5], messages(noise)[4], b'{"values": [1]}'])
    pipeline.send("fan\x1b[2J", messages(steps(900, every=600), 100))
    pipeline.send("ended", [*messages(noise)[:5], None])

    def show(*arguments):
        assert streamcp(pipeline, "streams", "--group", pipeline.name, *arguments) == 0
        return capsys.readouterr()

    with pipeline.running() as (worker, _), pipeline.admin() as admin:
        until_counted(worker, "records_total", rows + 22)
        group = admin.describe_groups([pipeline.name])
        first, second = map(json.loads, show("--json", "pump-*").out.splitlines())
        table, missing = show().out, show("valve").err
        assert admin.describe_groups([pipeline.name]) == group
        assert counted(worker, "recoveries_total") == 0
    assert (first["stream"], first["channels"]) == ("pump-1", list(faint.channels))
    assert (first["samples"], first["warmed_up"], first["pending"]) == (rows, True, True)
    assert before - 1 < first["last_record"] < time.time() + 1
    assert (second["samples"], second["warmed_up"], second["rejected_in_a_row"]) == (5, False, 1)
    _, fan, pump, young = (line.split() for line in table.splitlines())
    assert fan[:3] + fan[5:8] == [r"fan\x1b[2J", "0", "900", "done", "1", "-"]
    assert (first["mode"], [event.mode.after for event in pipeline.events()]) == (0, [1])
    assert (pump[7], young[5], "\x1b" in table) == ("pending", "learning", False)
    assert "rejected in a row: 1" in table
    assert "None of the 3 streams" in missing


def test_a_group_that_never_ran_is_named(pipeline, capsys):
    assert streamcp(pipeline, "streams", "--group", pipeline.name) == 1
    assert f"no topic {pipeline.state}" in capsys.readouterr().err
    assert streamcp(pipeline, "streams") == 2
