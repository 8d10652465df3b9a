"""The log, as text or as JSON lines."""

import json
import logging
from datetime import UTC, datetime

from worker.settings import Settings

log = logging.getLogger("aradmm")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname,
            "logger": record.name,
            "process": record.process,
            "message": super().format(record),
        }
        return json.dumps(line | getattr(record, "fields", {}))


def configure_logging(settings: Settings) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s[%(process)d] %(message)s")
    if settings.log_format == "json":
        logging.getLogger().handlers[0].setFormatter(_JsonLines())
    log.setLevel(logging.INFO)
    logging.getLogger("celery.backends.redis").addFilter(_without_traceback)


def keep_our_logging(**_: object) -> None:
    """Celery leaves the logging alone if its signal `setup_logging` has any receiver."""


def _without_traceback(record: logging.LogRecord) -> bool:
    """Celery logs a traceback when a submitter's chord fails, though nothing here is at fault."""
    record.exc_info = None
    return True
