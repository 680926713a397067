"""A batch that is too large to take at once."""

import json
from types import SimpleNamespace

from consumers.fold import ingest
from streamer.readers.alerts.matching import Matcher
from streamer.readers.alerts.packets import AlertDecoder
from streamer.readers.catalog import SCHEMA
from streamer.store.history import TopicOffset


def test_a_large_batch_is_stored_in_parts_and_its_offsets_only_with_the_last(history, metrics, monkeypatch):
    def add(updates, offsets, *others, add=history.add):
        parts.append((len(updates), offsets))
        return add(updates, offsets, *others)

    monkeypatch.setattr(ingest, "_ROWS_AT_ONCE", 2000)
    monkeypatch.setattr(history, "add", add)
    parts, offsets = [], {("points", 0): TopicOffset("id", 5)}
    nights = ([{"object_id": k, "band": "V", "time": night, "mag": 12} for k in range(50)] for night in range(5))
    messages = [SimpleNamespace(topic="points", key=None, value=json.dumps(points).encode()) for points in nights]
    ingest.Ingester(AlertDecoder(), Matcher(SCHEMA.empty_table(), 0), history, metrics, True).take(messages, offsets)
    assert parts == [(100, {}), (100, {}), (50, offsets)]
    assert [len(curve.whole.points) for curve in history.due(0, 0)] == [5] * 50
