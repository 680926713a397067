import threading
from contextlib import closing, nullcontext
from types import SimpleNamespace

import pytest

from consumers.runtime.saver import MOST_BYTES, Saver
from streamer.errors import FoldwatchError
from streamer.store.worker_store import Checkpoint
from tests.support import wait_until


def at(offset):
    return Checkpoint({0: offset}, {})


class SlowDisk:
    """A processor whose saves wait until it is `ready`."""

    store, metrics = SimpleNamespace(checkpoint=lambda: at(0)), SimpleNamespace(stage=nullcontext)

    def __init__(self, full=False):
        self.saves, self.ready, self._full = [], threading.Event(), full

    def save(self, turns, checkpoint):
        self.saves.append((turns, checkpoint))
        assert self.ready.wait(60)
        if self._full:
            raise FoldwatchError("the disk is full")


def saving_one(disk):
    saver = Saver(disk)
    saver.add("a", at(1), 10)
    wait_until(lambda: disk.saves, "the first save")
    return closing(saver)


def test_turns_that_come_during_a_save_do_not_wait_and_are_saved_together():
    with saving_one(disk := SlowDisk()) as saver:
        for offset, changes in enumerate(["b", None, "c"], 2):
            saver.add(changes, at(offset), 10)
        assert saver.checkpoint == at(0)
        disk.ready.set()
        saver.wait()
    assert (disk.saves, saver.checkpoint) == ([(["a"], at(1)), (["b", "c"], at(4))], at(4))


def test_a_full_queue_waits_for_the_disk():
    with saving_one(disk := SlowDisk()) as saver:
        threading.Timer(0.1, disk.ready.set).start()
        saver.add("b", at(2), MOST_BYTES)
        assert saver.checkpoint != at(0)


def test_nothing_is_saved_after_a_failure():
    with saving_one(disk := SlowDisk(full=True)) as saver:
        saver.add("b", at(2), 10)
        disk.ready.set()
        for ask in (saver.wait, saver.check, lambda: saver.add("c", at(3), MOST_BYTES)):
            with pytest.raises(FoldwatchError, match="disk is full"):
                ask()
    assert (disk.saves, saver.checkpoint) == ([(["a"], at(1))], at(0))
