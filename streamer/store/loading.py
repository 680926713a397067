"""A ranker from what its store holds."""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from streamer.engine.aggregate_messages import decode_aggregate
from streamer.engine.batch import features_of, profiles_of
from streamer.engine.ranker import Ranker
from streamer.engine.rows import Rows
from streamer.errors import Unusable
from streamer.method.points import pieces
from streamer.settings import Settings
from streamer.store.curve_store import CurveStore

log = logging.getLogger(__name__)


@contextmanager
def _no_collections() -> Iterator[None]:
    """Loading makes millions of objects and no cycles, and the collector would walk them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_no_collections()
def load(store: CurveStore, settings: Settings, progress: Callable[[], None] = lambda: None) -> Ranker:
    """The stored centroids, curves and flags, scored afresh against the populations as they were last known."""
    ranker = Ranker(settings, store, store.next_serial)
    for (partition, key), sums in store.sums().items():
        ranker.populations[key].add_sums(partition, sums)
    ranker.populations.deletions, measured = store.deletions(), 0
    ranker.verdicts.adopt(store.verdicts())
    for rows in store.rows():
        measured += _complete(rows, ranker, store, progress)
        ranker.populations.load(rows)
        ranker.verdicts.note_stored(rows)
        progress()
    if measured > 10_000:
        log.warning("%d curves had to be measured for this method; `foldwatch reprocess` stores the result", measured)
    ranker.shortlist.examinations.load(store.examinations())
    for notice in store.last_notices():
        ranker.apply(notice)
    for message in store.peers():
        with suppress(Unusable):  # it was made under other settings
            ranker.merge(decode_aggregate(message, settings))
    ranker.populations.settle()
    return ranker


def _complete(rows: Rows, ranker: Ranker, store: CurveStore, progress: Callable[[], None]) -> int:
    """Measure the features that another method did not need, or that an older release measured differently."""
    if ranker.settings.method != "auto" and store.features_current:
        return 0
    missing = np.flatnonzero(~rows.measured & ~rows.sparse)
    missing = missing[ranker.populations.wants_features(rows[missing])]
    for piece in pieces(rows.n_points[missing]):
        points, _ = store.get(rows.serial[missing[piece]])
        rows.features[missing[piece]] = features_of(points, profiles_of(points, ranker.settings))
        progress()
    return len(missing)
