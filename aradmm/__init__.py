"""The Python client of an aradmm server. Importing it loads no server code."""

from aradmm.client import Client, Job, Result
from aradmm.transport import AradmmError

__all__ = ["AradmmError", "Client", "Job", "Result"]
