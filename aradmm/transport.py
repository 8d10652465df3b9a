"""HTTP with retries that are safe, and the one error that the client raises."""

import secrets
import time
from typing import Any

import httpx

_TRANSIENT = (429, 502, 503, 504)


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
        self.patience, self._reached = patience, False

    def request(self, method: str, path: str, wait: float = 0, **options: Any) -> httpx.Response:
        headers = {"Prefer": f"wait={round(wait, 3):g}"}
        if method == "POST":  # the same key on each try, so that a retry makes nothing twice
            headers["Idempotency-Key"] = secrets.token_hex(16)
        deadline, pause = None, 0.1
        while True:
            try:
                response = self.http.request(method, path, headers=headers, **options)
                self._reached = True
                if response.is_success or (
                    method == "DELETE" and deadline and response.status_code == 404
                ):
                    return response
                error = _refusal(response)
                if response.status_code not in _TRANSIENT:
                    raise error
                asked = response.headers.get("Retry-After", "")
                pause = max(pause, float(asked)) if asked.isdigit() else pause
            except httpx.TransportError as cause:
                error = Unreachable(
                    f"Cannot reach {self.http.base_url} ({cause}). Is `aradmm serve` running?"
                )
            # A server that has never answered is more likely a wrong address than a restart.
            deadline = deadline or time.monotonic() + (
                self.patience if self._reached else min(self.patience, 3)
            )
            if time.monotonic() + pause > deadline:
                raise error
            time.sleep(pause)
            pause = min(2 * pause, 2)

    def json(self, method: str, path: str, **options: Any) -> dict[str, Any]:
        return dict(self.request(method, path, **options).json())


def _refusal(response: httpx.Response) -> AradmmError:
    try:
        detail = response.json()["detail"]
    except (ValueError, KeyError, TypeError):
        detail = f"HTTP {response.status_code} from {response.url}"
    return AradmmError(detail, response.status_code)
