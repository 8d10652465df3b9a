"""Every setting. Each is a flag and an `ARADMM_*` environment variable.

Every job, study and dataset has an *owner*, which is one of three things: `ACCOUNT` and an
account's name; the start of the digest of an API key that is in no account; or `ANONYMOUS`.
"""

import base64
import hashlib
import ipaddress
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from solvers import machine
from solvers.machine import CORES

GB = 10**9
ANONYMOUS = "anonymous"
DIGEST = 32
"""How many hexadecimal digits of a key's digest make its owner, if it is in no account."""
ACCOUNT = "@"
"""The prefix that makes an owner of an account's name."""
_NAME = "[A-Za-z0-9_-]{1,64}"
_LEAST_SECRET_BYTES = 24
"""The shortest signing secret that the Standard Webhooks specification allows."""
_MEMORY_SHARE = 0.85
"""Of the machine's memory, what jobs may take by default. It is a judgement, which leaves the rest
to the API, Redis and the system."""


@dataclass(frozen=True)
class Webhook:
    url: str
    owner: str | None
    """Whose events it gets, or None for everyone's."""

    @property
    def digest(self) -> str:
        """Its name in Redis and in the log, where the URL could give away a secret."""
        return key_digest(self.url)[:16]

    @property
    def label(self) -> str:
        """For the log: its digest and its host, without any credentials or path."""
        _, _, host = urlsplit(self.url).netloc.rpartition("@")
        return f"{self.digest} at {host}"


def _default_memory() -> int:
    return int(_MEMORY_SHARE * machine.memory())


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="ARADMM_", env_ignore_empty=True, use_attribute_docstrings=True
    )

    host: str = "127.0.0.1"
    """The address to listen on."""
    port: int = Field(default=8000, ge=0, le=65535)
    """The port to listen on; 0 takes a free one."""
    data_dir: Path = Path("aradmm-data")
    """The folder for datasets and results, shared by every API and worker."""
    redis_url: str = ""
    """A redis://, rediss:// or unix:// URL, or sentinel:// ones joined by semicolons. Without one,
    `serve` starts its own Redis."""
    sentinel_master: str = "mymaster"
    """The name by which the Sentinels know the primary."""
    sentinel_password: str = ""
    """That of the Sentinels themselves; the one in the URL is Redis's."""
    root_path: str = Field(default="", pattern=r"^(/[\w.~-]+)*$")
    """The path prefix under which a proxy serves the API, such as /solver."""
    workers: int = Field(default=min(max(CORES, 2), 4), ge=1, le=256)
    """How many jobs a worker runs at once."""
    threads: int = Field(default=CORES, ge=1)
    """The cores that a worker shares between its running jobs."""
    plugins: str = ""
    """Comma-separated modules or Python files that add problems. Give every API and worker the
    same."""

    api_keys: str = ""
    """Comma-separated Bearer tokens. Each sees only its own jobs and datasets."""
    accounts: str = ""
    """Comma-separated NAME:KEY pairs. The keys of one name share their jobs and datasets."""
    operator_keys: str = ""
    """Comma-separated Bearer tokens that see all usage, and cancel and delete for anyone."""
    allow_anonymous: bool = False
    """Listen beyond loopback without API keys."""
    allowed_hosts: str = ""
    """Comma-separated Host names to accept, besides loopback's."""
    cors_origins: str = ""
    """Comma-separated origins whose pages may call the API."""

    webhook_urls: str = ""
    """Comma-separated URLs to tell when a job or study ends. NAME=URL tells of one account's."""
    webhook_secret: str = ""
    """Comma-separated keys that sign webhooks, each whsec_ and then base64. NAME=SECRET is for one
    account's URLs. Where several apply, each signs."""
    access_log: bool = True
    """Log a line for each request."""
    log_format: Literal["text", "json"] = "text"
    """text, or json for one object on each line."""

    max_queued_per_account: int = Field(default=0, ge=0)
    """One account's queued jobs beyond which it gets 429; 0 is no limit."""
    max_running_per_account: int = Field(default=0, ge=0)
    """The jobs of one account that may run at once, on all workers together; 0 is no limit."""
    max_bytes_per_account: int = Field(default=0, ge=0)
    """One account's stored bytes beyond which it gets 507; 0 is no limit."""
    max_job_seconds: float = Field(default=0, ge=0)
    """The longest that any job or prediction may run; 0 is no limit."""
    request_timeout: float = Field(default=30, gt=0)
    """Seconds that a request may take to send its headers, or may pause in its body."""
    keep_alive_seconds: int = Field(default=75, ge=1)
    """How long an idle connection stays open. Keep it above the load balancer's own limit."""
    max_queued: int = Field(default=10_000, ge=1)
    """Queued jobs beyond which submissions get 429."""
    max_study_runs: int = Field(default=1000, ge=1)
    """Jobs in one study."""
    max_attempts: int = Field(default=4, ge=1)
    """Crashes after which a job fails. A lost worker counts as half of one."""
    lease_seconds: float = Field(default=8, ge=1)
    """Silence after which a running job is given to another worker."""
    retention_seconds: float = Field(default=0, ge=0)
    """Age at which ended jobs, studies and datasets are deleted; 0 keeps them."""
    memory_limit: int = Field(default_factory=_default_memory, ge=1)
    """Bytes that one job, one prediction or reading one file may take."""
    worker_memory: int = Field(default_factory=_default_memory, ge=1)
    """Bytes that a worker's running jobs may take together. One that needs more runs alone."""
    min_free_bytes: int = Field(default=50 * 10**6, ge=0)
    """Free disk space below which new work gets 507."""

    max_upload_bytes: int = Field(default=4 * GB, ge=1)
    """Size of an uploaded file."""
    max_decompressed_bytes: int = Field(default=16 * GB, ge=1)
    """Size of a file once unpacked, and of its arrays as float64."""
    max_pixels: int = Field(default=100 * 10**6, ge=1)
    """Pixels in an image."""
    max_dimension: int = Field(default=100 * 10**6, ge=1, lt=2**31)
    """Rows or columns that a file may declare."""
    max_json_bytes: int = Field(default=256 * 10**6, ge=1)
    """Size of a JSON body."""
    max_json_depth: int = Field(default=16, ge=8, le=200)
    """Nesting of a JSON body."""

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_kubernetes_link(cls, value: Any) -> Any:
        """Kubernetes sets ARADMM_PORT=tcp://… in every pod beside a service of that name."""
        return cls.model_fields["port"].default if "://" in str(value) else value

    @field_validator("root_path", mode="before")
    @classmethod
    def _with_one_slash(cls, value: str) -> str:
        return f"/{value.strip('/')}".rstrip("/")

    @field_validator("accounts")
    @classmethod
    def _check_accounts(cls, value: str) -> str:
        if not all(re.fullmatch(f"{_NAME}:.+", item) for item in listed(value)):
            raise ValueError("give NAME:KEY pairs, with names of letters, digits, - and _")
        pairs = {tuple(item.split(":", 1)) for item in listed(value)}
        if len({key for _, key in pairs}) < len(pairs):
            raise ValueError("one key is in two accounts")
        return value

    @model_validator(mode="after")
    def _check_webhooks(self) -> Self:
        if not all(re.match(r"https?://[^/\s]", hook.url) for hook in self.webhooks):
            raise ValueError("each of ARADMM_WEBHOOK_URLS must begin with http:// or https://")
        for hook in self.webhooks:
            secrets = self._keys_of(hook)
            if not secrets or min(map(len, secrets)) < _LEAST_SECRET_BYTES:
                raise ValueError(
                    "webhooks need ARADMM_WEBHOOK_SECRET: whsec_$(openssl rand -base64 32)"
                )
        return self

    @cached_property
    def owners(self) -> dict[str, str]:
        """The owner for each API key, by the key's digest. The keys themselves are never stored."""
        owners = {}
        for key in listed(self.api_keys) + listed(self.operator_keys):
            digest = key_digest(key)
            owners[digest] = digest[:DIGEST]
        for item in listed(self.accounts):
            name, key = item.split(":", 1)
            owners[key_digest(key.strip())] = ACCOUNT + name
        return owners

    @cached_property
    def operators(self) -> set[str]:
        return set(map(key_digest, listed(self.operator_keys)))

    @cached_property
    def webhooks(self) -> list[Webhook]:
        return [Webhook(url, owner) for owner, url in _by_account(self.webhook_urls)]

    @cached_property
    def endpoints(self) -> dict[str, Webhook]:
        """One for each URL, by its digest."""
        return {hook.digest: hook for hook in self.webhooks}

    @cached_property
    def webhook_keys(self) -> dict[str | None, list[bytes]]:
        """Each owner's signing secrets. The shared ones are under None."""
        secrets: dict[str | None, list[bytes]] = {}
        for owner, text in _by_account(self.webhook_secret):
            padded = text.removeprefix("whsec_") + "=="  # padding that is not needed is ignored
            secrets.setdefault(owner, []).append(base64.b64decode(padded))
        return secrets

    def _keys_of(self, hook: Webhook) -> list[bytes]:
        """Its account's secrets, or else the shared ones."""
        return self.webhook_keys.get(hook.owner) or self.webhook_keys.get(None, [])

    def signing_keys(self, url: str, owner: str) -> list[bytes]:
        """The secrets that sign an owner's events at a URL; none if that URL may not get them."""
        hooks = [hook for hook in self.webhooks if hook.url == url and hook.owner in (None, owner)]
        return list(dict.fromkeys(key for hook in hooks for key in self._keys_of(hook)))

    def listeners(self, owner: str) -> list[str]:
        """The digests of the webhooks that get an owner's events."""
        return [hook.digest for hook in self.webhooks if hook.owner in (None, owner)]

    def time_limit(self, asked: float | None) -> float | None:
        """The lesser of a job's own limit and the service's, or None if neither is set."""
        return min(filter(None, [asked, self.max_job_seconds]), default=None)

    @property
    def uses_sentinel(self) -> bool:
        return self.redis_url.startswith("sentinel://")

    @property
    def client_url(self) -> str:
        """The Redis URL as redis-py spells it."""
        url = self.redis_url.replace("redis+socket://", "unix://", 1)
        return url.replace("virtual_host=", "db=")

    @property
    def broker_url(self) -> str:
        """The Redis URL as Celery spells it."""
        url = self.client_url
        if url.startswith("unix://"):
            return url.replace("unix://", "redis+socket://", 1).replace("db=", "virtual_host=")
        if url.startswith("rediss://") and "ssl_cert_reqs=" not in url:
            separator = "&" if "?" in url else "?"
            return f"{url}{separator}ssl_cert_reqs=required"
        return url

    def environment(self) -> dict[str, str]:
        return {
            f"ARADMM_{name.upper()}": str(getattr(self, name)) for name in type(self).model_fields
        }


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _by_account(text: str) -> list[tuple[str | None, str]]:
    """Split a list of items VALUE or NAME=VALUE into pairs of an owner, or None, and a value."""
    pairs: list[tuple[str | None, str]] = []
    for item in listed(text):
        # Base64 may end in = or ==, so a name counts only if a value follows its =.
        named = re.fullmatch(f"(?P<name>{_NAME})=(?P<value>[^=].*)", item, re.DOTALL)
        if named:
            pairs.append((ACCOUNT + named["name"], named["value"]))
        else:
            pairs.append((None, item))
    return pairs


def key_digest(api_key: str) -> str:
    return hashlib.sha256(api_key.encode(errors="replace")).hexdigest()


def account_name(owner: str) -> str:
    return owner.removeprefix(ACCOUNT)
