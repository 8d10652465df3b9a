"""A second machine for a worker: a network namespace where that is allowed, or else a process."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

from benchmarks.data import note


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


class Process:
    address, launcher = "127.0.0.1", (sys.executable, "-m", "aradmm")
    """Where this machine is, as seen from that one; and how to run the command there."""

    def cut_off(self, worker, seconds):
        (helper,) = worker.descendants("helper")
        helper.suspend()
        time.sleep(seconds)
        helper.resume()


class Namespace:
    address, name = "198.18.0.1", f"aradmm{os.getpid()}"
    launcher = ("ip", "netns", "exec", name, *Process.launcher)

    def cut_off(self, worker, seconds):
        """At the far end, so that this end's route stays and no packet leaves the machine."""
        ip(f"-n {self.name} link set wire down")
        time.sleep(seconds)
        ip(f"-n {self.name} link set wire up")


@contextmanager
def second_host():
    name = Namespace.name
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name]).returncode:
        note("No network namespace can be made, so the second worker is only another process.")
        yield Process()
        return
    try:
        ip(f"link add {name} type veth peer name wire netns {name}")
        ip(f"address add {Namespace.address}/30 dev {name}")
        ip(f"-n {name} address add 198.18.0.2/30 dev wire")
        ip(f"link set {name} up")
        ip(f"-n {name} link set wire up")
        yield Namespace()
    finally:
        ip(f"netns delete {name}")
