"""A child process that cannot outlive this one."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

# `read` returns when the pipe closes, which the system sees to however this process ends.
_WATCHDOG = 'read pid && { read _; kill -KILL "$pid"; }; [ -z "$1" ] || { command -p sleep 1; command -p rm -rf "$1"; }'
# The child names itself to the watchdog before it becomes the command, so at no moment does it run unwatched.
_ANNOUNCED = 'echo $$ >&0 && exec "$@" </dev/null'


class Tethered:
    """Runs `command` in `folder`, adding its output to `log`. If we die it is killed, and `litter` is removed."""

    def __init__(self, command: Sequence[str], folder: Path, log: Path, litter: Path | None) -> None:
        # In sessions of their own, so that Ctrl-C reaches only us, and clients can finish before their broker goes.
        with log.open("ab") as output:
            self._watchdog = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHDOG, "foldwatch-watchdog", litter or ""],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
            self._child = subprocess.Popen(
                ["/bin/sh", "-c", _ANNOUNCED, "foldwatch-child", *command],
                cwd=folder,
                stdin=self._watchdog.stdin,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.pid = self._child.pid

    def wait(self, seconds: float) -> int | None:
        """The exit status, or None if it still runs after that long."""
        try:
            status = self._child.wait(seconds)
        except subprocess.TimeoutExpired:
            return None
        with self._watchdog:  # dismissed at once, as the child's id may now go to a stranger
            self._watchdog.kill()
        return status

    def end(self, grace: float) -> None:
        """Ask it to stop, and kill it after `grace` seconds."""
        try:
            if grace:
                self._child.terminate()
                self.wait(grace)
        finally:
            self._child.kill()
            self.wait(60)
