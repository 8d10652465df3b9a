"""End a child's process group if this process is killed, on a system that cannot do so itself."""

import subprocess

_SCRIPT = 'read -r line; kill -s KILL -- "-$0"'
"""Nothing is ever written to its input, which therefore ends only when this process does."""


def start_guard(group: int) -> subprocess.Popen[bytes]:
    """Start a shell that kills the group when this process ends. The caller must kill that shell
    if the group ends first."""
    command = ["/bin/sh", "-c", _SCRIPT, str(group)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
