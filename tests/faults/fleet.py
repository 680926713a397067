"""Workers in processes of their own, in one corner of a broker."""

import dataclasses
import itertools
import json
import multiprocessing
import os
import re
import signal
import urllib.error
import urllib.request
from contextlib import suppress

import pyarrow.parquet as pq
from prometheus_client.parser import text_string_to_metric_families

from consumers.kafka.clients import admin
from tests.faults.tape import Tape
from tests.support import wait_until

SESSION = 3.0  # seconds; the brokers of tests allow one this short

_TAPED = ("curves", "rejects", "alerts", "shortlist", "events")
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.faults.warmth"])
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _launch(*arguments):
    from tests.faults.launcher import launch

    launch(*arguments)


class Forked:
    """The part of `subprocess.Popen` that is needed, for a command that starts warm."""

    def __init__(self, *arguments):
        self._process = _FORKS.Process(target=_launch, args=arguments, daemon=True)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode


class Worker:
    """A state folder, and the `foldwatch run`, or other command, that was last started on it."""

    def __init__(self, fleet, name, command):
        self._fleet, self.name, self._command = fleet, name, command
        self.state, self.trap = fleet.folder / name, fleet.folder / f"{name}.trap"
        self._lives = itertools.count(1)
        self._process = self._log = None

    def start(self, *flags, tree=None, proxy=None):
        """Given a `tree` of source, it runs the command as a user does, without the launcher."""
        assert not self.running
        fleet = self._fleet
        self._log = fleet.folder / f"{self.name}.{next(self._lives):02}.log"
        self._log.touch()
        arguments = list(map(str, [*self._command, "--state", self.state, "--http", "127.0.0.1:0", *flags]))
        if tree:
            with self._log.open("ab") as log:
                self._process = tree.start(arguments, fleet.env, log)
        else:
            env = fleet.env | {"PROXY_PORTS": json.dumps(list(proxy.ports.items()) if proxy else [])}
            rigged = (fleet.traps and self.trap, fleet.defect) if self._command == ("run",) else ()
            self._process = Forked(arguments, env, self._log, *rigged)
        return self

    @property
    def pid(self):
        return self._process.pid

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    @property
    def log(self):
        return self._log.read_text()

    def signal(self, number):
        if self.running:
            os.kill(self.pid, number)

    def wait(self, expect=0, timeout=90):
        wait_until(lambda: not self.running, f"{self.name} to end", timeout)
        assert self._process.poll() == expect, f"{self.name} ended with {self._process.poll()}:\n{self.log}"

    def stop(self):
        self.signal(signal.SIGTERM)
        self.wait()

    def kill(self):
        self.signal(signal.SIGKILL)
        wait_until(lambda: not self.running, f"{self.name} to die")

    def arm(self, step, action):
        self.trap.with_suffix(".enough").unlink(missing_ok=True)
        draft = self.trap.with_suffix(".draft")
        draft.write_text(f"{step} {action}")
        draft.replace(self.trap)

    def disarm(self):
        """Says whether the trap had yet to spring."""
        with suppress(FileNotFoundError):
            self.trap.unlink()
            return True
        return False

    def await_trap(self):
        self.until(lambda: not self.trap.exists(), "its trap")

    def release(self):
        """End its dawdling."""
        self.trap.with_suffix(".enough").touch()

    def until(self, condition, what):
        """Wait for something that the worker's end would rule out."""

        def holds():
            alive, result = self.running, condition()
            assert result or alive, f"{self.name} ended while waiting for {what}:\n{self.log}"
            return result

        return wait_until(holds, f"{what} ({self._log})")

    def says(self, words):
        self.until(lambda: words in self.log, repr(words))

    def get(self, path):
        """The status and the text; (None, "") while it does not serve."""
        if url := re.search(r"serving (http://127\.0\.0\.1:\d+)", self.log):
            try:
                with _DIRECT.open(url[1] + path, timeout=30) as response:
                    return response.status, response.read().decode()
            except urllib.error.HTTPError as error:
                return error.code, error.read().decode()
            except OSError:
                pass
        return None, ""

    @property
    def ready(self):
        return self.get("/readyz")[0] == 200

    @property
    def partitions(self):
        """Those that it last said it scores; None if it has yet to say."""
        said = re.findall(r"scoring partitions (.*) of ", self.log)
        return [int(number) for number in re.findall(r"\d+", said[-1])] if said else None

    def samples(self, name):
        lines = re.findall(rf"^foldwatch_{name}\b.*", self.get("/metrics")[1], re.MULTILINE)
        return [sample for family in text_string_to_metric_families("\n".join(lines)) for sample in family.samples]

    def metric(self, name):
        return sum(sample.value for sample in self.samples(name))

    @property
    def lags(self):
        return {int(sample.labels["partition"]): sample.value for sample in self.samples("lag_messages")}

    def export(self):
        out = self._fleet.folder / f"{self.name}.parquet"
        self._fleet.command("export", "--state", self.state, "--out", out)
        return pq.read_table(out).to_pylist()


class Fleet:
    """`settings` are those of `foldwatch run`. Leaving the block kills whatever still runs."""

    def __init__(self, kafka, folder, defect=None, traps=True, **settings):
        self.kafka, self.folder, self.defect, self.traps = kafka, folder, defect, traps
        self.receipts_topic = f"{kafka.group}.receipts"
        settings = {"method": "aligned", "session_timeout": SESSION} | settings
        self.env = kafka.env | {f"FOLDWATCH_{name.upper()}": str(value) for name, value in settings.items()}
        self.env["RECEIPTS_TOPIC"] = self.receipts_topic
        self.workers, self.upgraded_at, self.upgraded_on = [], {}, ""  # the offsets, and the time
        self.tape = Tape(kafka.cluster, [self.receipts_topic, *map(kafka.topics.of, _TAPED)])
        folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self):
        if self.traps:
            self.kafka.create_plain(self.receipts_topic, replicas=len(self.kafka.cluster.servers))
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()

    def add(self, *command):
        """A worker with an empty state folder, yet to be started."""
        self.workers.append(
            Worker(self, f"{command[0] if command else 'worker'}{len(self.workers)}", command or ("run",))
        )
        return self.workers[-1]

    def command(self, *arguments):
        log = self.folder / "commands.log"
        process = Forked(list(map(str, arguments)), self.env, log)
        wait_until(lambda: process.poll() is not None, arguments[0])
        assert process.poll() == 0, log.read_text()

    def is_shared_by(self, workers):
        """Whether these workers are ready, and share all the partitions evenly among themselves."""
        owned = [worker.partitions for worker in workers]
        if None in owned or max(map(len, owned)) - min(map(len, owned)) > 1:
            return False
        whole = sorted(itertools.chain(*owned)) == list(range(self.kafka.topics.partitions))
        return whole and all(worker.ready for worker in workers)

    def await_sharing(self, workers):
        def shared():
            for worker in workers:
                assert worker.running, f"{worker.name} has ended:\n{worker.log}"
            return self.is_shared_by(workers)

        wait_until(shared, f"{', '.join(worker.name for worker in workers)} in {self.folder} to share the partitions")

    def add_partitions(self, more):
        kafka = self.kafka
        kafka.topics = dataclasses.replace(kafka.topics, partitions=kafka.topics.partitions + more)
        with admin(kafka.cluster) as client:
            client.create_partitions({kafka.topics.curves_topic: kafka.topics.partitions})

    def drain_together(self, count, *flags):
        """Run so many workers with `--until-idle`. None scores before all have joined, or it might finish alone."""
        workers = [self.add() for _ in range(count)]
        for worker in workers:
            worker.arm("scoring", "dawdle")
            worker.start("--until-idle", *flags)
        wait_until(lambda: any(not w.trap.exists() for w in workers) and self.members == count, "all to join")
        for worker in workers:
            worker.release()
        for worker in workers:
            worker.wait()
        return workers

    @property
    def members(self):
        """How many the broker counts in the group, which must exist."""
        with admin(self.kafka.cluster) as client:
            return len(client.describe_groups([self.kafka.group])[self.kafka.group]["members"])

    def send(self, messages):
        self.kafka.send(self.kafka.topics.curves_topic, messages)

    def stop(self, workers):
        """All at once, so that none takes over from another."""
        for worker in workers:
            worker.signal(signal.SIGTERM)
        for worker in workers:
            worker.wait()
