"""`streamcp tail`: follow the committed events of a topic."""

from typing import Annotated

import typer
from pydantic import BaseModel, ConfigDict, ValidationError

from streamcp.cli.notices import say
from streamcp_connectors.kafka.settings import Connection, TopicName


class TailSettings(BaseModel):
    model_config = ConfigDict(title="Events", use_attribute_docstrings=True)

    topic: TopicName
    """The topic of events."""
    from_start: bool = True
    """Begin with the events that the topic already holds."""
    follow: bool = True
    """Wait for more events, instead of ending at the topic's present end."""


def command(
    connection: Connection,
    settings: TailSettings,
    as_json: Annotated[bool, typer.Option("--json", help="Print one event a line.")] = False,
) -> None:
    """Follow the events that workers have committed.

    Example:
      streamcp tail --bootstrap-servers localhost:9092 --topic changes
    """
    from streamcp.cli.tables import EventTable
    from streamcp.events import ChangePoint
    from streamcp_connectors.kafka.plain import read_topic

    table, events, strangers = EventTable(), 0, 0
    polls = read_topic(
        connection, settings.topic, follow=settings.follow, from_start=settings.from_start
    )
    for number, records in enumerate(polls):
        if number == 10 and not events and not as_json:
            say(f"No change in {settings.topic} yet. Waiting; Ctrl-C ends.")
        for record in records:
            try:
                event = ChangePoint.model_validate_json(record.value or b"")
            except ValidationError:
                strangers += 1
                if strangers == 1:
                    where = f"partition {record.partition}, offset {record.offset}"
                    say(f"Skipping records that are not events, the first at {where}.")
                continue
            events += 1
            if as_json:
                print(event.model_dump_json(ensure_ascii=True), flush=True)
            else:
                table.add(event)
    if not events:
        say(f"No change in {settings.topic}.")
