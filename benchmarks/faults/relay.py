"""A relay on loopback before each broker, which delays, drops and resets chosen requests."""

import socket
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from threading import Event, Lock, Thread

STEPS = {
    "InitProducerId": 22,
    "AddPartitionsToTxn": 24,
    "Produce": 0,
    "AddOffsetsToTxn": 25,
    "TxnOffsetCommit": 28,
    "EndTxn": 26,
}
"""The requests of a commit, and their keys in Kafka's protocol."""
HARMS = ("late", "request dropped", "answer dropped", "reset before", "reset after")
_HEADER = struct.Struct(">ihhih")  # length, key, version, correlation id, the client id's length
_SETTLE_SECONDS = 0.3


@dataclass
class Trap:
    """Springs on a client's next request of one kind.

    A `late` request is held back and its connection reset. It is delivered when the client next
    sends a request of the kind `arrives_before`; for Produce, between a transaction's two writes.
    """

    client: str
    step: str
    harm: str
    arrives_before: str = "Produce"
    done: Event = field(default_factory=Event)
    held: tuple[socket.socket, bytes] | None = None


def frames(connection: socket.socket) -> Iterator[bytes]:
    """Kafka's requests or answers, each with its length in front."""
    with connection.makefile("rb") as stream:
        while len(length := stream.read(4)) == 4:
            yield length + stream.read(int.from_bytes(length))


class Network:
    """The relays of one cluster, and the traps that they share."""

    def __init__(self) -> None:
        self._traps: list[Trap] = []
        self._lock = Lock()
        self.cut_off: set[tuple[str, str]] = set()
        """Clients and steps whose every request is reset."""

    def arm(self, trap: Trap) -> Trap:
        with self._lock:
            self._traps.append(trap)
        return trap

    def relay(self, port: int, broker: str) -> socket.socket:
        """Pass connections on to the broker's address, until the returned socket is shut down."""
        listener = socket.create_server(("127.0.0.1", port))
        host, _, target = broker.rpartition(":")

        def accept() -> None:
            with suppress(OSError), listener:
                while True:
                    arguments = listener.accept()[0], (host, int(target))
                    Thread(target=self._serve, args=arguments, daemon=True).start()

        Thread(target=accept, daemon=True).start()
        return listener

    def _serve(self, client: socket.socket, address: tuple[str, int]) -> None:
        with client, suppress(OSError):
            broker, muted = socket.create_connection(address), Event()
            for end in (client, broker):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            Thread(target=_answer, args=(broker, client, muted), daemon=True).start()
            trap = None
            try:
                for request in frames(client):
                    if not muted.is_set() and not (trap := self._trap_for(request)):
                        broker.sendall(request)
                    elif not muted.is_set() and _spring(trap, request, broker, muted):
                        client.setsockopt(
                            socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
                        )
                        return
            finally:
                if not (trap and trap.held):
                    broker.shutdown(socket.SHUT_RDWR)

    def _trap_for(self, request: bytes) -> Trap | None:
        _, key, _, _, length = _HEADER.unpack_from(request)
        client = request[_HEADER.size : _HEADER.size + length].decode()
        step = next((name for name in STEPS if STEPS[name] == key), "")
        if (client, step) in self.cut_off:
            return Trap(client, step, "reset before")
        with self._lock:
            for trap in [trap for trap in self._traps if trap.client == client]:
                if trap.held is None and trap.step == step:
                    if trap.harm != "late":
                        self._traps.remove(trap)
                    return trap
                # The dead letters' write goes ahead, so that half a transaction would show.
                if trap.held and trap.arrives_before == step and b"-dead-letters" not in request:
                    self._traps.remove(trap)
                    break
            else:
                return None
        _deliver_late(trap)
        return None


def _spring(trap: Trap, request: bytes, broker: socket.socket, muted: Event) -> bool:
    """Do the harm, and say whether to reset the connection. Otherwise it falls silent."""
    muted.set()
    if trap.harm == "late":
        trap.held = broker, request
        return True
    if trap.harm in ("answer dropped", "reset after"):
        broker.sendall(request)
        time.sleep(_SETTLE_SECONDS)
    trap.done.set()
    return trap.harm.startswith("reset")


def _deliver_late(trap: Trap) -> None:
    assert trap.held
    broker, request = trap.held
    time.sleep(_SETTLE_SECONDS)
    with suppress(OSError):  # the broker may have been killed meanwhile
        broker.sendall(request)
        time.sleep(_SETTLE_SECONDS)
        broker.shutdown(socket.SHUT_RDWR)
    trap.done.set()


def _answer(broker: socket.socket, client: socket.socket, muted: Event) -> None:
    with broker, suppress(OSError):
        while data := broker.recv(2**20):
            if not muted.is_set():
                client.sendall(data)
    with suppress(OSError):
        client.shutdown(socket.SHUT_RDWR)
