"""Foldwatch as it was released and as it is today, each behind its command line."""

import io
import json
import os
import signal
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from tests.support import ROOT, program

RELEASES = RELEASE, LATEST = "d3ca3c5", "15939b6"

_IN_TURN = "import json, sys; from consumers.cli import main; sys.exit(any(map(main, json.loads(sys.argv[1]))))"


class Tree:
    """A folder of Foldwatch's source, which runs on the libraries of this environment."""

    def __init__(self, root):
        self.root = root

    def python(self, *arguments, env=None):
        done = subprocess.run(**self._process(arguments, env), capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return done

    def run(self, *commands, env=None):
        """Run `foldwatch` commands to their ends, in turn. They share a process, which spares each its imports."""
        return self.python("-c", _IN_TURN, json.dumps(commands, default=str), env=env)

    def start(self, command, env, log):
        """A command as a process that writes to the open file `log`."""
        return subprocess.Popen(**self._process(["-m", "consumers", *command], env), stdout=log, stderr=log)

    @contextmanager
    def services(self, commands, env):
        """Run commands, each by the file for its log, until the block ends. Then stop them together."""
        with ExitStack() as stack:
            running = {}
            for log, command in commands.items():
                started = self.start([*command, "--http", "127.0.0.1:0"], env, stack.enter_context(log.open("w")))
                running[log] = stack.enter_context(started)
                stack.callback(running[log].kill)
            try:
                yield
            except AssertionError as failure:
                failure.add_note("\n".join(log.read_text() for log in running))
                raise
            for service in running.values():
                service.send_signal(signal.SIGTERM)
            for log, service in running.items():
                assert service.wait(90) == 0, log.read_text()

    def _process(self, arguments, env):
        env = (env or os.environ) | {"PYTHONPATH": str(self.root)}
        return {"args": [sys.executable, *map(str, arguments)], "cwd": self.root, "env": env}


TODAY = Tree(ROOT)


def released(commit=RELEASE):
    """A release, from git's history. It is kept in the user's cache, so that it compiles its kernels only once."""
    git = [program("git"), "-C", ROOT, "archive", commit, "streamer", "consumers", "schemas"]
    archive = subprocess.run(git, capture_output=True)
    if archive.returncode:
        pytest.skip(f"git's history lacks the release {commit}; in a shallow clone, run `git fetch --unshallow`")
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "foldwatch" / "releases" / commit
    if not root.exists():
        root.parent.mkdir(parents=True, exist_ok=True)
        with (
            tempfile.TemporaryDirectory(dir=root.parent) as draft,
            tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar,
        ):
            tar.extractall(Path(draft, commit), filter="data")
            with suppress(OSError):  # another run was quicker
                Path(draft, commit).rename(root)
    release = Tree(root)
    assert release.python("-c", "import consumers; print(consumers.__file__)").stdout.startswith(str(root))
    return release
