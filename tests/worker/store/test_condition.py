"""What is said of Redis while it starts."""

import pytest
import redis

from tests.harness import Redis, until
from worker.store.connection import condition


def test_a_server_that_is_loading_is_not_said_to_lack_its_file(tmp_path):
    with Redis(tmp_path, "--key-load-delay", 20) as server:
        until(server.client.ping)
        pipeline = server.client.pipeline(transaction=False)
        for key in range(30_000):
            pipeline.set(key, key)
        pipeline.execute()
        server.stop()
        server.start()
        until(lambda: server.client.info()["loading"])
        with pytest.raises(redis.BusyLoadingError):
            condition(server.client)
        assert until(lambda: condition(server.client)).complaints == set()
