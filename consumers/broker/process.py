"""A child process and a temporary folder that cannot outlive this process, even if it is killed."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from streamer.errors import FoldwatchError

_WATCHDOG = [sys.executable, "-I", "-S", str(Path(__file__).with_name("watchdog.py"))]
# In a session or group of its own, so that Ctrl-C reaches only us, and clients can finish before their broker goes.
_APART: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    "stdin": subprocess.PIPE,
    "bufsize": 0,
}


@contextmanager
def scratch_folder(prefix: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=prefix) as folder, subprocess.Popen([*_WATCHDOG, folder], **_APART):
        yield Path(folder)


class Tethered:
    """Runs `command` in `folder`, adding its output to `log`. If we die it is killed, and `litter` is removed."""

    def __init__(self, command: Sequence[str], folder: Path, log: Path, litter: Path | None) -> None:
        with log.open("ab") as output:
            arguments = [*_WATCHDOG, str(litter or ""), *command]
            watchdog: Any = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.PIPE, stderr=output, **_APART)
        self._watchdog = watchdog
        if not (announced := self._watchdog.stdout.readline()):
            raise FoldwatchError(f"cannot start {command[0]}")
        self.pid = int(announced)

    def wait(self, seconds: float) -> int | None:
        """The exit status, or None if it still runs after that long."""
        try:
            status = self._watchdog.wait(seconds)
        except subprocess.TimeoutExpired:
            return None
        with self._watchdog:  # closes the pipes
            return status

    def end(self, grace: float) -> None:
        """Ask it to stop, and kill it after `grace` seconds."""
        try:
            if grace:
                self._order(b"terminate\n")
                self.wait(grace)
        finally:
            self._order(b"kill\n")
            self.wait(60)

    def _order(self, line: bytes) -> None:
        with suppress(OSError, ValueError):  # it has ended
            self._watchdog.stdin.write(line)
