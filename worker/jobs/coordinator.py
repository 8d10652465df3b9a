"""The coordinator's side of a distributed problem: blocks placed on workers, and moved on loss."""

import base64
import json
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import redis

from solvers.types import Floats, Json
from worker.logs import log
from worker.store import keys, roster
from worker.store.backend import Backend
from worker.store.job import Job


class Stopped(Exception):
    """The job was told to stop while it had to wait."""


def pack(vector: Floats) -> str:
    return base64.b64encode(np.asarray(vector, dtype="<f8").tobytes()).decode()


def unpack(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), dtype="<f8")


class RemoteBlocks:
    """Any host can take over a block, and a message that comes twice gets the same answer."""

    def __init__(
        self, backend: Backend, job: Job, count: int, stopping: Callable[[], bool]
    ) -> None:
        self._backend, self._job, self._stopping = backend, job, stopping
        self._hosts: list[str | None] = [None] * count
        self._setups: list[str | None] = [None] * count
        self._configured = set[int]()
        """The blocks whose present host has answered since it was sent their setup."""
        self._round, self._placed = 0, 0.0

    def configure(self, arguments: Sequence[Floats]) -> None:
        self._setups = [pack(argument) for argument in arguments]
        self._configured.clear()

    def call(self, operation: str, arguments: Sequence[Floats]) -> list[Floats]:
        self._round += 1
        pending = {block: pack(argument) for block, argument in enumerate(arguments)}
        answers: dict[int, Floats] = {}
        asked: dict[int, tuple[str | None, float]] = {}
        while pending:
            try:
                self._place()
                self._ask(operation, pending, asked)
                reply = self._backend.redis.blpop(keys.REPLIES + self._job.token, 0.2)
            except redis.RedisError:
                reply = None
                time.sleep(0.1)
            if reply is None:
                if self._stopping() and (self._round == 1 or not any(self._hosts)):
                    raise Stopped
                continue
            message = json.loads(reply[1])
            if "error" in message:
                raise RuntimeError(f"a block failed on its worker: {message['error']}")
            if message["round"] == self._round:
                for block, answer in message["answers"].items():
                    if pending.pop(int(block), None) is not None:
                        answers[int(block)] = unpack(answer)
                        if message["host"] == self._hosts[int(block)]:
                            self._configured.add(int(block))
        return [answers[block] for block in range(len(arguments))]

    def _place(self) -> None:
        """Spread the blocks evenly over the live workers, moving as few as possible."""
        if time.monotonic() - self._placed < 0.5:
            return
        self._placed, before = time.monotonic(), list(self._hosts)
        live = roster.hosts(self._backend)
        hosts = [host if host in live else None for host in before]
        while live:
            load = Counter(hosts)
            idlest = min(live, key=lambda host: (load[host], live[host]["blocks"], host))
            busiest = None if None in hosts else max(live, key=load.__getitem__)
            if busiest is not None and load[busiest] <= load[idlest] + 1:
                break
            hosts[hosts.index(busiest)] = idlest
        self._hosts = hosts
        self._configured = {block for block in self._configured if hosts[block] == before[block]}
        if hosts != before:
            log.info("job=%s has its blocks on %s", self._job.id, hosts)
            self._release(set(before) - set(hosts))

    def _ask(
        self, operation: str, pending: dict[int, str], asked: dict[int, tuple[str | None, float]]
    ) -> None:
        now, due = time.monotonic(), dict[str, list[int]]()
        for block in pending:
            host, (old_host, when) = self._hosts[block], asked.get(block, (None, 0.0))
            if host is not None and (host != old_host or now - when > 5):  # it may have been lost
                due.setdefault(host, []).append(block)
                asked[block] = host, now
        for host, blocks in due.items():
            work = {
                block: [pending[block], None if block in self._configured else self._setups[block]]
                for block in blocks
            }
            held = [block for block, holder in enumerate(self._hosts) if holder == host]
            self._send(host, {"operation": operation, "work": work, "held": held})

    def _send(self, host: str, message: Json) -> None:
        header = {"job": self._job.id, "token": self._job.token, "round": self._round, "host": host}
        self._backend.send(keys.BLOCK_TASK, keys.BLOCK_QUEUE + host, header | message)

    def _release(self, hosts: set[str | None]) -> None:
        for host in hosts:
            if host is not None:
                self._send(host, {"held": []})

    def close(self) -> None:
        self._release(set(self._hosts))
        with suppress(redis.RedisError):
            self._backend.redis.delete(keys.REPLIES + self._job.token)
