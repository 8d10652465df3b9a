"""Records that belong to a key and own one path in the data folder: datasets and studies."""

import json
from typing import Literal

from solvers.types import Json
from worker import keys
from worker.backend import Backend
from worker.bundle import FORMAT
from worker.errors import NewerFormat, NotFound


class Records:
    def __init__(self, backend: Backend, kind: Literal["dataset", "study"]) -> None:
        self.backend, self._redis, self._kind = backend, backend.redis, kind

    def _key(self, record_id: str) -> str:
        return keys.RECORD.format(kind=self._kind, id=record_id)

    def _index(self, owner: str) -> str:
        return keys.INDEX.format(kind=self._kind, owner=owner)

    def add(self, owner: str, record_id: str, path: str, fields: Json) -> Json:
        """Returns the stored record, which is an earlier one if the id was taken."""
        created = self.backend.now()
        record = {"format": FORMAT, "id": record_id, "owner": owner, "path": path}
        transaction = self._redis.pipeline()
        transaction.hsetnx(
            self._key(record_id), "record", json.dumps(record | fields | {"created": created})
        )
        for index in (owner, "all"):
            transaction.zadd(self._index(index), {record_id: created}, nx=True)
        transaction.zrem(keys.TRASH, path).execute()
        stored = self.get(owner, record_id)
        if stored["path"] != path:
            self.backend.discard([path])
        return stored

    def mark(self, record: Json, name: str, value: object) -> None:
        """Add a field, unless it has been set before or the record is gone."""
        script = (
            "return redis.call('EXISTS', KEYS[1]) == 1"
            " and redis.call('HSETNX', KEYS[1], unpack(ARGV))"
        )
        self._redis.eval(script, 1, self._key(record["id"]), name, json.dumps(value))

    def find(self, record_id: str) -> Json | None:
        fields = {k: json.loads(v) for k, v in self._redis.hgetall(self._key(record_id)).items()}
        if not fields:
            return None
        record: Json = fields.pop("record") | fields
        if record["format"] > FORMAT:
            raise NewerFormat(record["format"])
        return record

    def get(self, owner: str, record_id: str) -> Json:
        record = self.find(record_id)
        if record is None or record["owner"] != owner:
            raise NotFound(self._kind, record_id)
        return record

    def page(self, owner: str, before: float | None, limit: int) -> list[Json]:
        """Newest first, from those made before a time."""
        end = "+inf" if before is None else f"({before!r}"
        record_ids = self._redis.zrevrangebyscore(self._index(owner), end, 0, 0, limit)
        return [record for record in map(self.find, record_ids) if record]

    def delete(self, record: Json) -> None:
        transaction = self._redis.pipeline().delete(self._key(record["id"]))
        for index in (record["owner"], "all"):
            transaction.zrem(self._index(index), record["id"])
        transaction.zadd(keys.TRASH, {record["path"]: 0}).execute()
        self.backend.discard([record["path"]])
