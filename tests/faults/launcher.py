"""What runs inside a worker's process: the real command line, with traps around the steps of its work.

The product has no hook for this. The harness arms a trap by writing "STEP ACTION" to a file, which the worker removes
as it springs.
"""

import json
import os
import resource
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from pathlib import Path

from kafka.producer.transaction_manager import TransactionManager

from consumers import cli
from consumers.kafka.transactions import Record, Transactions
from consumers.runtime import worker  # noqa: F401 (imported once for all forks)
from consumers.runtime.committer import Committer
from consumers.runtime.health import Health
from consumers.runtime.processes import end_with_parent
from consumers.runtime.restorer import Restorer
from consumers.scorer import service  # noqa: F401 (imported once for all forks)
from consumers.scorer.scorer import Outcome, Scorer
from consumers.scorer.streaming import ScoringProcessor
from streamer.engine import audit
from streamer.store.curve_store import CurveStore


def launch(arguments, environment, log, trap=None, defect=None):
    """Be `foldwatch ARGUMENTS`, writing to the file `log`."""
    os.environ.clear()
    os.environ.update(environment)
    output = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(output, stream)
    end_with_parent()
    _use_proxy(dict(json.loads(environment.get("PROXY_PORTS", "[]"))))
    if defect:
        DEFECTS[defect]()
    if trap:
        _set_traps(_Trap(Path(trap)))
        _write_receipts(environment["RECEIPTS_TOPIC"])
    sys.exit(cli.main(arguments))


def _use_proxy(ports):
    """Brokers tell clients their own ports, so it is the look-up that must lead to the proxy."""
    look_up = socket.getaddrinfo
    socket.getaddrinfo = lambda host, port, *more, **named: look_up(host, ports.get(port, port), *more, **named)


def _wrap(owner, name, before=None, after=None):
    """Call `before` and `after` with the arguments of each call."""
    original = getattr(owner, name)

    @wraps(original)
    def wrapper(*arguments, **options):
        if before:
            before(*arguments)
        result = original(*arguments, **options)
        if after:
            after(*arguments)
        return result

    setattr(owner, name, wrapper)


class _Trap:
    def __init__(self, path):
        self._path = path

    def reach(self, step, prepare=lambda: None):
        with suppress(FileNotFoundError):
            armed, action = self._path.read_text().split()
            if armed == step:
                prepare()
                self._path.unlink()
                print(f"TRAP: {action} at {step}", file=sys.stderr, flush=True)
                getattr(self, action)()

    def kill(self):
        signal.pthread_kill(threading.get_ident(), signal.SIGKILL)

    def freeze(self):
        signal.pthread_kill(threading.get_ident(), signal.SIGSTOP)  # at this thread, or it might run on a little

    def fill_disk(self):
        """No file may grow past 64 KiB. That leaves room for the log, and none for the store."""
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**16, 2**16))

    def dawdle(self):
        """Work on, until the harness says that it is enough."""
        while not self._path.with_suffix(".enough").exists():
            time.sleep(0.05)

    def stall(self):
        """The same, as if it had lasted for minutes."""
        Health.silence, silence = property(lambda _: 600.0), Health.silence
        self.dawdle()
        Health.silence = silence


def _is_telling(outcome):
    """A batch of curves that raises or retracts a flag has the most to lose."""
    statuses = {stored.notice.status for stored in outcome.changes.notices if stored.notice.TOPIC == "alerts"}
    return bool(outcome.scored and statuses - {"confirmed"})


def _set_traps(trap):
    telling, deliveries = {}, []

    def begin_to_publish(_, turn, *__):
        telling["kafka"] = _is_telling(turn.changes or Outcome())
        deliveries.clear()

    def begin_to_save(_, turns, checkpoint):
        telling["store"] = any(map(_is_telling, turns))

    def at(step, prepare=lambda: None):
        return lambda *_: telling.get("store" if step.endswith("store") else "kafka") and trap.reach(step, prepare)

    def end(*_):
        telling["kafka"] = False

    def send(transactions, record, original=Transactions._send):
        deliveries.append(original(transactions, record))
        return deliveries[-1]

    def deliver():
        for delivery in deliveries:
            delivery.get(60)

    Transactions._send = send
    _wrap(Committer, "_commit", begin_to_publish, end)
    _wrap(ScoringProcessor, "save", begin_to_save, at("after_store"))
    _wrap(Transactions, "commit", at("before_kafka"), at("after_kafka"))
    _wrap(TransactionManager, "send_offsets_to_transaction", at("after_sends", deliver))
    _wrap(TransactionManager, "begin_commit", at("after_offsets"))
    _wrap(CurveStore, "_write_sums", after=at("inside_store"))
    _wrap(Scorer, "replay", after=lambda *_: trap.reach("replay"))
    _wrap(Committer, "save_standby", lambda *_: trap.reach("standby"))
    _wrap(Restorer, "_apply_changelogs", lambda *_: trap.reach("before_changelogs"))
    _wrap(ScoringProcessor, "apply", after=lambda *_: trap.reach("changelogs"))
    _wrap(Scorer, "move", after=lambda *_: trap.reach("move"))
    _wrap(Scorer, "score", lambda _, messages: messages and trap.reach("scoring"))
    _wrap(audit, "mean_similarity", after=lambda *_: trap.reach("audit"))


def _write_receipts(topic):
    """Add to each transaction a record of the messages that were scored for it, so that they can be counted."""

    def publish(committer, turn, offsets, original=Committer._publish):
        if turn.changes and turn.changes.scored:
            receipt = json.dumps([version[1:] for version in turn.changes.scored]).encode()
            turn = replace(turn, records=[*turn.records, Record(topic, None, receipt)])
        return original(committer, turn, offsets)

    Committer._publish = publish


# Defects, each of which the checks must catch.


def _store_first():
    def commit(committer, turn, offsets, size):
        committer._save(turn, offsets, {}, size)
        committer.saver.wait()
        committer._publish(turn, offsets)

    Committer._commit = commit


def _no_changelogs():
    Scorer.apply = lambda *_: Outcome()


def _no_fencing():
    def commit(transactions, records, offsets, group, metadata, original=Transactions.commit):
        return original(transactions, records, offsets, type(group)(group.group_id), metadata)

    Transactions.commit = commit


DEFECTS = {"store_first": _store_first, "no_changelogs": _no_changelogs, "no_fencing": _no_fencing}
