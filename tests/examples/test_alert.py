import json
from http.server import BaseHTTPRequestHandler, HTTPServer
from queue import Queue
from threading import Thread

import pytest
from kafka import KafkaProducer

from examples.alert import is_wanted, summary
from tests.events import change_at


@pytest.fixture
def webhook():
    """Hands over each request, and answers with the next status that the test puts in."""
    requests, statuses = Queue(), Queue()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            requests.put((self.headers["Idempotency-Key"], json.loads(body)))
            self.send_response(statuses.get(timeout=60))
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    def answer(status):
        request = requests.get(timeout=60)
        statuses.put(status)
        return request

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/", answer
        server.shutdown()


@pytest.mark.parametrize(
    ("mode", "is_new", "ending"),
    [
        ((0, 2, True), True, ", into the new mode 2"),
        ((2, 0, False), False, ", into mode 0"),
        (None, True, ""),  # Nobody can tell that it is known.
    ],
)
def test_the_kind_and_mode_are_told_and_known_modes_can_be_skipped(mode, is_new, ending):
    event = change_at(40, stream="a\x1b", kind="gradual", mode=mode).model_dump(exclude_none=True)
    assert summary(event) == rf"'a\x1b': gradual change at sample 40{ending}"
    assert is_wanted(event, min_size=3, only_new=False)
    assert is_wanted(event, min_size=3, only_new=True) == is_new


def test_large_committed_events_are_posted_until_accepted(
    bootstrap_servers, topic, running, webhook
):
    aborted, small, first, second = (
        change_at(10 * size, size=size, mode=(0, 1, True)) for size in (9, 1, 6, 7)
    )
    known = change_at(65, size=8, mode=(1, 0, False))
    producer = KafkaProducer(bootstrap_servers=bootstrap_servers, transactional_id=topic)
    producer.init_transactions()
    for events, end in [
        ([aborted], producer.abort_transaction),
        ([small, first, known, second], producer.commit_transaction),
    ]:
        producer.begin_transaction()
        for event in events:
            producer.send(topic, event.model_dump_json().encode()).get(timeout=60)
        end()
    producer.close()

    url, answer = webhook
    command = ("alert.py", "--webhook", url, "--group", topic, "--min-size", "5", "--only-new")
    with running(*command):
        assert answer(302) == (first.id, first.model_dump())
        assert answer(200) == (first.id, first.model_dump())
        assert answer(503)[0] == second.id
    with running(*command):
        assert answer(200)[0] == second.id
