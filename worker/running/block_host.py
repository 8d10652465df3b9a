"""A worker's side of a distributed problem: blocks kept loaded between iterations."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from solvers.inputs.blocks import Block
from solvers.types import Json
from worker.errors import Damaged
from worker.jobs.coordinator import pack, unpack
from worker.jobs.loading import load
from worker.logs import log
from worker.store import keys
from worker.store.job_store import JobStore


@dataclass
class _Held:
    job_id: str
    blocks: Sequence[Block]
    setups: dict[int, str | None] = field(default_factory=dict)
    """For each block that is loaded here, what it was configured with."""
    answers: dict[int, tuple[int, str]] = field(default_factory=dict)
    """Each block's last round and answer, for a message that comes again."""


class BlockHost:
    def __init__(self, store: JobStore) -> None:
        self._store, self._held = store, dict[str, _Held]()
        self.working = False

    @property
    def count(self) -> int:
        return sum(len(held.setups) for held in list(self._held.values()))

    def handle(self, message: Json) -> None:
        token = message["token"]
        if not message["held"]:
            self._held.pop(token, None)
            return
        job = self._store.find(message["job"]) if token not in self._held else None
        if token not in self._held and (job is None or job.token != token):
            return
        try:
            if job is not None:
                self._held[token] = _Held(job.id, load(self._store.backend.root, job).problem.parts)
            reply = {"round": message["round"], "host": message["host"]}
            reply["answers"] = self._answer(self._held[token], message)
        except Exception as error:
            log.exception("job=%s: a block raised", message["job"])
            reply = {"error": str(error) if isinstance(error, Damaged) else type(error).__name__}
        replies = keys.REPLIES + token
        pipeline = self._store.backend.redis.pipeline(transaction=False)
        pipeline.rpush(replies, json.dumps(reply)).expire(replies, 3600).execute()

    @staticmethod
    def _answer(held: _Held, message: Json) -> dict[int, str]:
        for moved in held.setups.keys() - set(message["held"]):
            held.blocks[moved].release()
            del held.setups[moved]
        answers = {}
        for name, (argument, setup) in message["work"].items():
            index, block = int(name), held.blocks[int(name)]
            if held.answers.get(index, (0, ""))[0] != message["round"]:
                with np.errstate(all="ignore"):
                    if setup is not None and held.setups.get(index) != setup:
                        block.perform("configure", unpack(setup))
                    held.setups[index] = setup or held.setups.get(index)
                    answer = block.perform(message["operation"], unpack(argument))
                held.answers[index] = message["round"], pack(answer)
            answers[index] = held.answers[index][1]
        return answers

    def drop_abandoned(self) -> None:
        """A coordinator that was killed could not release its blocks."""
        for token, held in list(self._held.items()):
            job = self._store.find(held.job_id)
            if job is None or job.token != token:
                self._held.pop(token, None)
