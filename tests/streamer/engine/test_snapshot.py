import gc
import threading
import weakref

import numpy as np
import pytest

from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.engine.snapshot import StaleSnapshot
from streamer.settings import Settings
from tests.curves import changed, survey

CURVES = survey(150, points=60)
STAR = CURVES[0].curve_id.star_id


@pytest.fixture
def ranker():
    ranker = Ranker(Settings(method="aligned", shortlist=False), TemporaryPointStore())
    ranker.process(CURVES)
    return ranker


def test_a_snapshot_outlasts_changes_and_copies_no_shapes(ranker):
    snapshot = ranker.snapshot()
    (population,), (live,) = snapshot.populations.values(), ranker.populations.values()
    assert np.shares_memory(population.rows.shape, live.rows.shape)

    def state():
        return population.held, population.flagged, population.rows.score.tolist(), dict(snapshot.flags)

    before = state()
    ranker.process([changed(curve, mag=curve.mag[::-1]) for curve in CURVES[1:100]] + survey(400, seed=5)[150:])
    assert state() == before
    (member,) = snapshot.members(snapshot.stars([STAR])[STAR])
    assert snapshot.load([member])[0].points.time.tolist() == CURVES[0].time.tolist()


def test_a_snapshot_is_freed_without_the_collector(ranker):
    gc.disable()
    try:
        copy = weakref.ref(next(iter(ranker.snapshot().populations.values())))
        assert copy() is None
    finally:
        gc.enable()


def test_the_scoring_waits_only_for_a_reader_that_keeps_losing_its_curve(ranker):
    writers = []

    def view(snapshot):
        writers.append(writer := threading.Thread(target=ranker.process, args=([CURVES[0]],)))
        writer.start()
        writer.join(60 if len(writers) <= 3 else 0.2)
        return snapshot.members(snapshot.stars([STAR])[STAR])[0].curve_id, writer.is_alive()

    assert (ranker.read(view), len(writers)) == ((CURVES[0].curve_id, True), 4)
    writers.pop().join()
    writers.clear()
    with pytest.raises(StaleSnapshot):
        view(ranker.snapshot())
