"""The worker's loop: attend the group, fetch, detect, commit."""

import gc
import logging
import time
from contextlib import ExitStack, closing

import numpy as np
from kafka import errors

from streamcp.online.detector import Detector
from streamcp.settings import DetectorSettings
from streamcp_connectors.batch import Decoder
from streamcp_connectors.kafka.clients import explained, lasting_cause, open_admin
from streamcp_connectors.kafka.metrics import Metrics
from streamcp_connectors.kafka.settings import Connection, WorkerSettings
from streamcp_connectors.kafka.state.journal import size_of
from streamcp_connectors.kafka.topics import offset_range, prepare_topics
from streamcp_connectors.kafka.worker.expiry import Expiry
from streamcp_connectors.kafka.worker.health import Health, serve
from streamcp_connectors.kafka.worker.holdings import Holdings
from streamcp_connectors.kafka.worker.loader import Loader
from streamcp_connectors.kafka.worker.membership import Mark, Membership
from streamcp_connectors.kafka.worker.memory import Trimmer
from streamcp_connectors.kafka.worker.partition import FULL, Partition, Rules
from streamcp_connectors.kafka.worker.reader import Reader
from streamcp_connectors.kafka.worker.transaction import Transactions, Work

log = logging.getLogger(__name__)

_TRANSACTION_BYTES = 6 * 2**20
_WORTH_A_PAGE = 2048  # bytes of input, against the fixed cost of a journal page
_SILENT_SECONDS = 30
_URGENT_SECONDS, _USUAL_SECONDS, _LONGEST_SECONDS = 0.1, 1.0, 5.0


class _StoppedError(Exception):
    """Leaves a restore when the worker is asked to stop."""


class Worker:
    def __init__(
        self,
        connection: Connection,
        settings: WorkerSettings,
        detector: DetectorSettings,
        decoder: Decoder,
    ) -> None:
        self._connection, self._settings = connection, settings
        self._held = Holdings(settings, detector)
        self._rules = Rules(settings, detector.model_dump(), decoder, self._held.live_streams)
        self._transactions = Transactions(connection, settings)
        self._health = Health(patience=max(60, 2 * settings.session_timeout))
        self._trimmer = Trimmer()
        self._stopping = self._reading = False
        self._last_commit = self._last_record = self._last_attended = time.monotonic()
        self._last_probe = self._last_record
        self.metrics = Metrics()
        self.metrics.ready.set_function(self._health.is_ready)

    def stop(self) -> None:
        """Ask `run` to commit and return. It is safe in a signal handler."""
        self._stopping = True

    def run(self) -> None:
        """Work until stopped or idle. Kafka must answer at first; later it is waited for."""
        with explained(self._connection), ExitStack() as stack:
            self._connect(stack)
            while not self._stopping:
                self._health.beat()
                self._trimmer.trim_if_due()
                try:
                    self._turn()
                except _StoppedError:
                    break
                except errors.KafkaError as error:
                    self._recover(error)
            self._finish()

    def _connect(self, stack: ExitStack) -> None:
        connection, settings = self._connection, self._settings
        if settings.metrics_port is not None:
            address = settings.metrics_host, settings.metrics_port
            stack.enter_context(serve(address, self._health, self.metrics.registry))
        self._admin = stack.enter_context(open_admin(connection))
        self._layout = prepare_topics(self._admin, settings)
        self._warm_up()
        self._loader = Loader(connection, self._admin, self._rules, self._on_restore_progress)
        self._expiry = Expiry(self._admin, settings)
        self._reader = Reader(connection, settings.input_topic)
        stack.callback(lambda: self._reader.close())
        stack.enter_context(closing(self._transactions))
        self._membership = stack.enter_context(closing(Membership(connection, settings)))
        topics = {"input": settings.input_topic, "output": settings.output_topic}
        log.info("started", extra={"group": settings.group, **topics})

    def _warm_up(self) -> None:
        """Have numba load or compile its code now, and not while the group waits for us."""
        values = np.random.default_rng(0).normal(size=(2000, 3))
        values[1000:] = 10 * values[1000:] + 50
        Detector(**self._rules.detector).update(values, np.arange(2000) / 50)

    def _turn(self) -> None:
        if not self._attend():
            return
        if self._held.missing:
            self._held.restore_one(self._membership, self._loader, self._layout, self.metrics)
            return
        if not self._reading:
            self._start_reading()
        self._health.working = True
        quiet_since = self._last_record
        self._read()
        self._renew_reader_if_stuck()
        self._expiry.sweep(self._held.partitions)
        if self._is_commit_due():
            self._commit(self._with_news())
        if self._last_record == quiet_since and self._is_idle():
            self.stop()

    def _attend(self) -> bool:
        """Whether the group is settled. After a rebalance, check what we hold."""
        member, now = self._membership.attend(), time.monotonic()
        if member is None:
            self._health.working = False
            if now - self._last_attended > 10:
                log.warning("waiting for Kafka, or for the group to rebalance")
            return False
        self._last_attended = now
        if member != self._held.member:
            self._health.working = self._reading = False
            self._layout = prepare_topics(self._admin, self._settings)
            self._transactions.open(self._layout)
            self._held.check(member, self._membership)
            if self._held.missing:
                gc.collect()  # a failed commit's traceback holds the dropped streams in a cycle
        return True

    def _start_reading(self) -> None:
        partitions = self._held.partitions
        for partition in partitions.values():
            self._loader.keep_in_range(partition)
        self._reader.start({number: partition.offset for number, partition in partitions.items()})
        self._reading, self._last_record = True, time.monotonic()
        log.info("ready", extra={"partitions": len(partitions)})

    def _read(self) -> None:
        partitions, lag = self._held.partitions, 0
        for number, records in self._reader.poll().items():
            while records:
                records = partitions[number].take(records, time.time())
                if sum(partition.writes for partition in partitions.values()) >= FULL:
                    self._commit(self._with_news())
            self._last_record = time.monotonic()
        for number, partition in partitions.items():
            partition.offset = max(partition.offset, self._reader.position(number))
            lag += max(self._reader.last_known_end(number) - partition.offset, 0)
        self.metrics.lag.set(lag)
        self.metrics.partitions.set(len(partitions))
        self.metrics.live_streams.set(self._held.live_streams())

    def _renew_reader_if_stuck(self) -> None:
        """A client that fetches nothing looks like a quiet topic, so ask another."""
        if time.monotonic() - max(self._last_record, self._last_probe) < _SILENT_SECONDS:
            return
        self._last_probe, topic = time.monotonic(), self._settings.input_topic
        if any(
            offset_range(self._admin, topic, number, committed=True).stop > partition.offset
            for number, partition in self._held.partitions.items()
        ):
            stuck, self._reader = self._reader, Reader(self._connection, topic)
            self._reading = False
            stuck.close()

    def _with_news(self) -> list[Partition]:
        return [partition for partition in self._held.partitions.values() if partition.has_news]

    def _is_commit_due(self) -> bool:
        """Soon where somebody waits for the result, and otherwise seldom, for a commit costs."""
        partitions = self._with_news()
        outboxes = [partition.outbox for partition in partitions]
        size = sum(outbox.input_bytes for outbox in outboxes)
        waited = time.monotonic() - self._last_commit
        if any(partition.writes for partition in partitions):
            return waited >= _URGENT_SECONDS or size >= _TRANSACTION_BYTES
        usual = _USUAL_SECONDS if size >= _WORTH_A_PAGE * len(outboxes) else _LONGEST_SECONDS
        return waited >= usual or size >= _TRANSACTION_BYTES

    def _commit(self, partitions: list[Partition]) -> None:
        if not partitions:
            return
        started, works = time.monotonic(), []
        for partition in partitions:
            outbox, state = partition.hand_over(time.time(), self._layout.state_record_bytes)
            works.append(Work(outbox, state, Mark.of(partition.offset, partition.journal.page)))
        try:
            self._transactions.commit(works, self._held.member, self._layout)
        except errors.KafkaError:
            self._held.drop_all()
            self.metrics.recoveries.inc()
            raise
        self._health.beat()
        self._last_commit = time.monotonic()
        self.metrics.commit_seconds.observe(self._last_commit - started)
        for work in works:
            self._held.marks[work.outbox.partition] = work.mark
            self.metrics.count(work.outbox, size_of(work.state))

    def _is_idle(self) -> bool:
        """The whole group must have caught up: a dead worker's partitions may yet come to us."""
        patience = self._settings.idle_exit
        if patience is None or time.monotonic() - self._last_record < patience:
            return False
        self._commit(self._with_news())
        for number in range(self._layout.input_partitions):
            held = offset_range(self._admin, self._settings.input_topic, number, committed=True)
            try:
                mark = self._membership.committed(number)
            except errors.KafkaTimeoutError:
                return False
            ours = self._held.partitions.get(number)
            if max(ours.offset if ours else mark.offset if mark else 0, held.start) < held.stop:
                return False
        return True

    def _recover(self, error: Exception) -> None:
        if lasting_cause(error):
            raise error
        self._health.working = False
        self._held.member = None  # check everything again
        log.warning("Kafka failed; trying again", extra={"cause": str(error)})
        time.sleep(0.2)

    def _on_restore_progress(self) -> None:
        self._health.beat()
        if self._stopping:
            raise _StoppedError

    def _finish(self) -> None:
        self._health.working = False
        try:
            if self._held.partitions and any(self._attend() for _ in range(5)):
                self._commit(self._with_news())
        except errors.KafkaError as error:
            log.warning("stopping without a last commit", extra={"cause": str(error)})
        log.info("stopped")
