"""Webhooks against their specification, verified by its reference library."""

import base64
import time
from email.utils import formatdate

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.harness import Api, Listener, Service, until
from tests.samples import TINY

pytestmark = pytest.mark.slow
SHARED, OLD, NEW, BLUE = (
    "whsec_" + base64.b64encode(bytes([byte]) * 32).decode() for byte in range(4)
)


@pytest.fixture(scope="module")
def listeners():
    with Listener(SHARED) as everyone, Listener(NEW) as red, Listener(BLUE) as blue:
        yield {"everyone": everyone, "red": red, "blue": blue}


@pytest.fixture(scope="module")
def service(tmp_path_factory, listeners):
    everyone, red, blue = (one.url for one in listeners.values())
    settings = {
        "accounts": "red:red-key,blue:blue-key",
        "webhook_urls": f"{everyone},red={red}?token=hidden,blue={blue}",
        "webhook_secret": f"{SHARED},red={OLD},red={NEW},blue={BLUE}",
    }
    with Service(tmp_path_factory.mktemp("webhooks"), workers=1, **settings) as service:
        yield service


def test_each_account_has_its_own_secrets(service, listeners):
    job_id = Api(service.url, "red-key").solve(TINY)["id"]
    until(lambda: listeners["red"].about(job_id) and listeners["everyone"].about(job_id))
    _, body, headers = listeners["red"].requests[-1]
    assert Webhook(OLD).verify(body, headers)["data"]["id"] == job_id
    for secret in (SHARED, BLUE):
        with pytest.raises(WebhookVerificationError):
            Webhook(secret).verify(body, headers)
    assert not listeners["blue"].about(job_id)


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_holds_back_every_event(service, listeners, as_date):
    api, red = Api(service.url, "red-key"), listeners["red"]
    red.requests.clear()
    failed = 'aradmm_webhooks_total.*"failed"}'
    before = api.metric(failed)
    wait = formatdate(time.time() + 6, usegmt=True) if as_date else "5"
    red.status, red.headers = 429, {"Retry-After": wait}
    jobs = [api.solve(TINY)["id"]]
    until(lambda: red.requests)
    time.sleep(0.5)
    red.status, red.headers = 204, {}
    jobs.append(api.solve(TINY)["id"])
    until(lambda: all(map(red.about, jobs)))
    assert red.requests[1][0] - red.requests[0][0] > 4
    log = service.log.read_text()
    assert f"127.0.0.1:{red.server_port} answered 429" in log and "hidden" not in log
    assert api.metric(failed) == before + 1


@pytest.mark.parametrize("status", [429, 502, 504])
def test_an_overloaded_endpoint_is_sent_less(service, listeners, status):
    api, red = Api(service.url, "red-key"), listeners["red"]
    red.requests.clear()
    red.status = status
    jobs = [api.submit(TINY) for _ in range(20)]
    time.sleep(4)
    # Pauses of one and two seconds leave time for three rounds, of four requests at most.
    assert 0 < len(red.requests) <= 12
    red.status = 204
    until(lambda: all(map(red.about, jobs)))


def test_a_slow_endpoint_gets_its_time(service, listeners):
    api, blue = Api(service.url, "blue-key"), listeners["blue"]
    blue.delay = 15
    api.solve(TINY)
    until(lambda: blue.events and not api.metric("aradmm_webhooks_pending"))
    assert len(blue.requests) == 1
    blue.delay = 0


def test_an_endpoint_that_is_gone_gets_no_more_and_its_successor_gets_all(service, listeners):
    api, blue, everyone = Api(service.url, "blue-key"), listeners["blue"], listeners["everyone"]
    blue.requests.clear()
    everyone.requests.clear()
    blue.status = 410
    jobs = [api.solve(TINY)["id"]]
    until(lambda: api.metric("aradmm_webhook_gone"))
    jobs.append(api.solve(TINY)["id"])
    time.sleep(3)
    assert (len(blue.requests), api.metric("aradmm_webhooks_pending")) == (1, 2)
    service.stop()
    with Listener(BLUE) as successor:
        urls = service.settings["webhook_urls"]
        service.settings["webhook_urls"] = urls.replace(blue.url, successor.url)
        service.start()
        until(lambda: all(map(successor.about, jobs)))
        assert blue.requests[0][2]["webhook-id"] in successor.events
        until(lambda: api.metric("aradmm_webhook(?:s_pending|_gone)") == 0)
    assert (len(blue.requests), len(everyone.requests)) == (1, 2)
