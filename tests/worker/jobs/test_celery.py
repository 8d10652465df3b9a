"""A submission behaves as any Celery task does, beside a worker of the sender's own app."""

import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import pytest
from celery import Celery, chain, chord, group
from celery.contrib.testing.worker import start_worker
from celery.exceptions import ChordError, TaskRevokedError, TimeLimitExceeded
from redis import Redis

from solvers import solve
from tests.harness import until
from tests.samples import ENDLESS, TINY, slow_problem
from worker.settings import Settings

GOOD, BAD = {"problem": TINY}, {"problem": TINY | {"l1": -1}}
heard = []


@pytest.fixture(scope="module")
def app(server):
    app = Celery(broker=server.broker, backend=server.broker, set_as_current=False)
    app.conf.broker_transport_options = {"polling_interval": 0.1}

    @app.task(name="own.echo", shared=False)
    def echo(value):
        heard.append(value)
        return value

    app.conf.worker_enable_remote_control = False  # or it would mark revoked tasks itself
    with start_worker(app, queues=["own"], perform_ping_check=False):
        yield app


@pytest.fixture
def submit(app):
    return lambda *body, **options: app.signature("aradmm.submit", body, queue="aradmm", **options)


@pytest.fixture
def echo(app):
    heard.clear()
    return lambda *value: app.signature("own.echo", value, queue="own")


def test_chains(submit, echo):
    other = {"problem": TINY | {"l1": 3}}
    for steps in (
        [submit(GOOD), submit(other), echo()],
        [submit(GOOD), submit(other, immutable=True)],
        [echo(other), submit(), echo()],
    ):
        result = chain(steps).delay().get(30)["result"]
        assert result["objective"] == pytest.approx(solve(other["problem"]).objective)
    with pytest.raises(RuntimeError, match=r"problem\.l1"):
        chain(submit(BAD), echo(), echo()).delay().get(30)


def test_chords(submit, echo):
    problems = [TINY | {"l1": l1} for l1 in (3, 1, 2)]
    header = [submit({"problem": problem}) for problem in problems]
    objectives = [one["result"]["objective"] for one in chord(header, echo()).delay().get(30)]
    assert objectives == pytest.approx([solve(problem).objective for problem in problems])
    mixed = chord([submit(GOOD), echo(5)], submit(GOOD)).delay()
    assert mixed.get(30)["state"] == "finished"
    spread = (submit(GOOD) | group(echo(), echo()) | echo()).delay().get(30)
    assert [one["state"] for one in spread] == ["finished"] * 2
    with pytest.raises((ChordError, RuntimeError), match=r"problem\.l1"):
        chord([submit(GOOD), submit(BAD)], echo()).delay().get(30)


def test_links(submit, echo):
    good = submit(GOOD).apply_async(link=echo(), link_error=echo())
    assert until(lambda: heard) == [good.get(30)]
    bad = submit(BAD).apply_async(link=echo(), link_error=echo())
    assert until(lambda: heard[1:]) == [bad.id]
    unsendable = submit(GOOD).apply_async(link=echo().set(countdown="soon"))
    with pytest.raises(RuntimeError, match="linked task was not sent"):
        unsendable.get(30)


def test_a_linked_task_keeps_its_dates_and_its_other_values(submit, echo):
    now = datetime.now(UTC)
    times = {"eta": now + timedelta(seconds=1), "expires": now + timedelta(hours=1)}
    value = [now, Decimal("1.5"), UUID(int=7), b"\xff"]
    steps = submit(GOOD), echo(value).set(immutable=True, **times)
    assert chain(steps).delay().get(30) == value
    assert datetime.now(UTC) >= times["eta"]
    submit(GOOD).apply_async(link=echo().set(**times))
    assert until(lambda: heard[1:])[0]["state"] == "finished"


@pytest.mark.parametrize("options", [{}, {"sep": ":"}])
def test_a_senders_own_priority_steps(server, api, options):
    sender = Celery(broker=server.broker, set_as_current=False)
    sender.conf.broker_transport_options = options | {"priority_steps": list(range(10))}
    for queue, priority in (("aradmm", 1), ("aradmm", 8), ("celery", 5)):
        task = sender.send_task("aradmm.submit", [GOOD], queue=queue, priority=priority)
        assert api.wait(task.id)["state"] == "finished"


def test_a_task_that_expires_before_it_starts_is_revoked(api, submit):
    late = submit(GOOD).apply_async(expires=datetime.now(UTC) - timedelta(seconds=1))
    problem = slow_problem(api, 20)[0]
    running = [api.submit(problem, **ENDLESS, time_limit=2.5) for _ in range(2)]
    until(lambda: all(map(api.iteration, running)))
    queued, in_time = (submit(GOOD).apply_async(expires=seconds) for seconds in (1, 60))
    for task in (late, queued):
        with pytest.raises(TaskRevokedError, match="expired"):
            task.get(30)
        assert (task.state, api.job(task.id)["error"]["title"]) == ("REVOKED", "Expired")
    assert in_time.get(30)["state"] == "finished"


def test_ignore_result(app, submit, echo):
    task = submit(GOOD).apply_async(ignore_result=True, link=echo())
    until(lambda: heard)
    submit(GOOD).delay().get(30)
    assert app.AsyncResult(task.id).state == "PENDING"


def test_time_limits(api, submit):
    endless = submit({"problem": slow_problem(api, 20)[0], "solver": ENDLESS})
    hard, soft = endless.apply_async(time_limit=0.5), endless.apply_async(soft_time_limit=0.5)
    assert soft.get(30)["result"]["status"] == "time_limit"
    with pytest.raises(TimeLimitExceeded):
        hard.get(30)
    assert api.result(hard.id)["solution"]["image"]


def test_a_countdown_is_set_aside_and_can_be_revoked(server, api, submit):
    client = Redis.from_url(Settings(redis_url=server.broker).client_url)
    far, near = (submit(GOOD).apply_async(countdown=seconds) for seconds in (3600, 1.5))
    until(lambda: not client.llen("aradmm"))
    assert api.get(f"/v1/jobs/{near.id}").status_code == 404
    far.revoke()
    assert (api.wait(far.id)["state"], api.job(far.id)["attempts"]) == ("cancelled", 0)
    for route in ("predict", "predict.csv"):  # its problem was never read, so it has no type
        assert (
            api.post(f"/v1/jobs/{far.id}/{route}", json={"data": {"X": [[1]]}}).status_code == 409
        )
    with pytest.raises(TaskRevokedError):
        far.get(30)
    assert near.get(30)["state"] == "finished"
    until(lambda: not client.keys("aradmm:delayed*"))


def test_revoking_stops_a_running_job_only_with_terminate(api, submit):
    endless = submit({"problem": slow_problem(api, 20)[0], "solver": ENDLESS})
    running = [endless.delay(), endless.delay()]
    until(lambda: all(api.iteration(task.id) for task in running))
    queued = submit(GOOD).delay()
    until(lambda: api.job(queued.id).get("state") == "queued")
    for task in (*running, queued):
        task.revoke()
    assert api.wait(queued.id)["attempts"] == 0
    time.sleep(0.5)
    assert [api.job(task.id)["state"] for task in running] == ["running"] * 2
    for task in (*running, queued):
        task.revoke(terminate=True)
        assert api.wait(task.id)["state"] == "cancelled"
        with pytest.raises(TaskRevokedError):
            task.get(30)
