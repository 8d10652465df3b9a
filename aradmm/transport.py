"""HTTP with retries that are safe, and the one error that the client raises."""

import secrets
import time
from typing import Any

import httpx

_TRANSIENT = (429, 502, 503, 504)

# These times are judgements.
_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 2
"""The pause between tries doubles from the first of these to the second."""
_UNREACHED_PATIENCE_SECONDS = 3
"""A server that has never answered is more likely at a wrong address than restarting."""


class AradmmError(Exception):
    """`status` is the HTTP status; None if the server was not reached or the job failed."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


class Unreachable(AradmmError):
    pass


class Transport:
    def __init__(self, url: str, api_key: str | None, patience: float) -> None:
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self.http = httpx.Client(
            base_url=url, headers=headers, timeout=httpx.Timeout(900, connect=5)
        )
        self.patience = patience
        self._reached = False

    def request(self, method: str, path: str, wait: float = 0, **options: Any) -> httpx.Response:
        headers = {"Prefer": f"wait={round(wait, 3):g}"}
        if method == "POST":  # Each try has the same key, so that a retry makes nothing twice.
            headers["Idempotency-Key"] = secrets.token_hex(16)
        deadline: float | None = None  # It is set when the first try fails.
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                response = self.http.request(method, path, headers=headers, **options)
                self._reached = True
                if response.is_success:
                    return response
                if method == "DELETE" and deadline is not None and response.status_code == 404:
                    return response  # An earlier try may have deleted it, and lost its reply.
                error = _refusal(response)
                if response.status_code not in _TRANSIENT:
                    raise error
                asked = response.headers.get("Retry-After", "")
                if asked.isdigit():
                    pause = max(pause, float(asked))
            except httpx.TransportError as cause:
                error = Unreachable(
                    f"Cannot reach {self.http.base_url} ({cause}). Is `aradmm serve` running?"
                )
            if deadline is None:
                patience = self.patience
                if not self._reached:
                    patience = min(patience, _UNREACHED_PATIENCE_SECONDS)
                deadline = time.monotonic() + patience
            if time.monotonic() + pause > deadline:
                raise error
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def json(self, method: str, path: str, **options: Any) -> dict[str, Any]:
        return dict(self.request(method, path, **options).json())


def _refusal(response: httpx.Response) -> AradmmError:
    try:
        detail = response.json()["detail"]
    except (ValueError, KeyError, TypeError):
        detail = f"HTTP {response.status_code} from {response.url}"
    return AradmmError(detail, response.status_code)
