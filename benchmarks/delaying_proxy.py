"""A proxy on loopback that delays all that passes, as a long wire does, and notes each request."""

import asyncio
import multiprocessing
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection

_REQUEST = re.compile(rb"(GET|HEAD|PUT|POST|DELETE) (\S+) HTTP/1.1\r\n")
_LENGTH = re.compile(rb"HTTP/1.1 20[06] .*?\r\ncontent-length: (\d+)", re.IGNORECASE | re.DOTALL)
_RANGE = re.compile(rb"\r\nrange: (\S+)", re.IGNORECASE)


@dataclass
class Request:
    sender: str
    time: float
    method: str
    target: str
    part: str
    """The range of bytes that it asks for, if any."""
    read: int = 0
    """The bytes in the body of its answer."""


class Proxy:
    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self.endpoints: dict[str, str] = pipe.recv()
        """One for each sender."""

    def restart(self, round_trip_s: float) -> list[Request]:
        """Set the delay, and hand over the requests so far."""
        self._pipe.send(round_trip_s)
        return list(self._pipe.recv())


@contextmanager
def delaying(endpoint: str, senders: Sequence[str]) -> Iterator[Proxy]:
    """In a process of its own, so that it takes no time from the client's interpreter."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    port = int(endpoint.rpartition(":")[2])
    process = context.Process(target=_serve, args=(port, senders, theirs), daemon=True)
    process.start()
    try:
        yield Proxy(ours)
    finally:
        process.kill()


def _serve(port: int, senders: Sequence[str], pipe: Connection) -> None:
    asyncio.run(_Wire(port).serve(senders, pipe))


class _Wire:
    def __init__(self, port: int) -> None:
        self.port, self.round_trip_s, self.requests = port, 0.0, list[Request]()

    async def serve(self, senders: Sequence[str], pipe: Connection) -> None:
        endpoints = {}
        for sender in senders:
            server = await asyncio.start_server(partial(self.relay, sender), "127.0.0.1", 0)
            endpoints[sender] = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        pipe.send(endpoints)
        with suppress(EOFError):
            while True:
                self.round_trip_s = await asyncio.to_thread(pipe.recv)
                requests, self.requests = self.requests, []
                pipe.send(requests)

    async def relay(
        self, sender: str, asking: asyncio.StreamReader, back: asyncio.StreamWriter
    ) -> None:
        own: list[Request] = []

        def note_request(data: bytes) -> None:
            if head := _REQUEST.match(data):
                part = found[1].decode() if (found := _RANGE.search(data[:4096])) else ""
                own[:] = [Request(sender, time.time(), head[1].decode(), head[2].decode(), part)]
                self.requests += own

        def note_answer(data: bytes) -> None:
            if own and own[0].method == "GET" and (length := _LENGTH.match(data[:4096])):
                own.pop().read = int(length[1])

        await asyncio.sleep(self.round_trip_s)  # TCP's handshake
        answering, on = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(
            self.carry(asking, on, note_request), self.carry(answering, back, note_answer)
        )

    async def carry(
        self, source: asyncio.StreamReader, to: asyncio.StreamWriter, note: Callable[[bytes], None]
    ) -> None:
        under_way = asyncio.Queue[tuple[float, bytes]]()

        async def deliver() -> None:
            while (packet := await under_way.get())[1]:
                await asyncio.sleep(packet[0] - time.monotonic())
                to.write(packet[1])
            to.close()

        delivery = asyncio.create_task(deliver())
        with suppress(ConnectionError):
            while data := await source.read(2**20):
                note(data)
                under_way.put_nowait((time.monotonic() + self.round_trip_s / 2, data))
        under_way.put_nowait((0, b""))
        await delivery
