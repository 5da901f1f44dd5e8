"""Post each large change to a webhook.

python examples/alert.py --bootstrap-servers 127.0.0.1:9092 --topic changes --webhook URL

Without a webhook it only prints them. An offset is committed only after the webhook has accepted
the event. After a failure the event is posted again, under the same Idempotency-Key, by which the
receiver drops the repeat.
"""

import argparse
import json
import signal
import sys
import time
from contextlib import closing, suppress
from http.client import HTTPException
from urllib.request import HTTPRedirectHandler, Request, build_opener

from kafka import KafkaConsumer

RETRY_PAUSES = (1, 2, 4, 8, 16, 32)  # With the timeouts, well within Kafka's 5 minutes a poll.


class NoRedirects(HTTPRedirectHandler):
    """urllib would follow a redirect with an empty GET, and report success."""

    def redirect_request(self, *_: object) -> None:
        return None


def summary(event: dict) -> str:
    """One line for the log. Events from version 0.1 have no kind and no mode."""
    text = f"{event['stream']!a}: {event.get('kind', 'step')} change at sample {event['index']}"
    if mode := event.get("mode"):
        text += f", into {'the new ' if mode['is_new'] else ''}mode {mode['after']}"
    return text


def is_wanted(event: dict, min_size: float, only_new: bool) -> bool:
    is_known = bool(event.get("mode")) and not event["mode"]["is_new"]
    return event["jump_size"] >= min_size and not (only_new and is_known)


def post(webhook: str, event_id: str, body: bytes) -> None:
    headers = {"Content-Type": "application/json", "Idempotency-Key": event_id}
    for pause in (0, *RETRY_PAUSES):
        time.sleep(pause)
        try:
            build_opener(NoRedirects).open(Request(webhook, body, headers), timeout=10).close()
            return
        except (OSError, HTTPException) as error:
            print(f"The webhook did not take {event_id}: {error}", file=sys.stderr)
    sys.exit("Giving up. The next start begins with this event.")


def alert(
    bootstrap_servers: str,
    topic: str,
    group: str,
    webhook: str | None,
    min_size: float,
    only_new: bool = False,
) -> None:
    consumer = KafkaConsumer(
        topic,
        bootstrap_servers=bootstrap_servers,
        group_id=group,
        isolation_level="read_committed",  # The default shows events of aborted transactions.
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        max_poll_records=1,  # So that commit() covers just the event at hand.
    )
    with closing(consumer):
        for record in consumer:
            event = json.loads(record.value)
            if is_wanted(event, min_size, only_new):
                if webhook:
                    post(webhook, event["id"], record.value)
                print(f"{'Posted' if webhook else 'Would post'} {summary(event)}", flush=True)
            consumer.commit()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Post each large change to a webhook.")
    parser.add_argument("--bootstrap-servers", required=True)
    parser.add_argument("--topic", required=True)
    parser.add_argument("--webhook", help="the URL to post to; without it, only print")
    parser.add_argument("--group", default="streamcp-alerts")
    parser.add_argument("--min-size", type=float, default=5, help="the least jump_size to post")
    parser.add_argument("--only-new", action="store_true", help="skip returns to a known mode")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        alert(**vars(parser.parse_args()))
