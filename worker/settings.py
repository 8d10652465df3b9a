"""Every setting. Each is a flag and an `ARADMM_*` environment variable."""

import hashlib
import ipaddress
from contextlib import suppress
from pathlib import Path

import psutil
from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from solvers.linalg.kernels import CORES

GB = 10**9
ANONYMOUS = "anonymous"


def _machine_memory() -> int:
    total = int(psutil.virtual_memory().total)
    with suppress(OSError, ValueError):  # a container may have less
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return int(0.85 * total)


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
    """A redis://, rediss:// or unix:// URL. Without one, `serve` starts its own Redis."""
    workers: int = Field(default=min(max(CORES, 2), 4), ge=1, le=256)
    """How many jobs a worker runs at once."""
    threads: int = Field(default=CORES, ge=1)
    """The cores that a worker shares between its running jobs."""

    api_keys: str = ""
    """Comma-separated Bearer tokens. Each sees only its own jobs and datasets."""
    allow_anonymous: bool = False
    """Listen beyond loopback without API keys."""
    allowed_hosts: str = ""
    """Comma-separated Host names to accept, besides loopback's."""
    cors_origins: str = ""
    """Comma-separated origins whose pages may call the API."""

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
    memory_limit: int = Field(default_factory=_machine_memory, ge=1)
    """Bytes that one job, or reading one file, may take."""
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

    @property
    def owners(self) -> set[str]:
        return {owner_of(key) for key in listed(self.api_keys)}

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
            return f"{url}{'&' if '?' in url else '?'}ssl_cert_reqs=required"
        return url

    def environment(self) -> dict[str, str]:
        return {f"ARADMM_{name.upper()}": str(value) for name, value in self}


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def owner_of(api_key: str) -> str:
    """What stored objects are filed under, so that no key is stored itself."""
    return hashlib.sha256(api_key.encode(errors="replace")).hexdigest()[:32]
