import sqlite3
from contextlib import closing

import duckdb
import msgspec
import numpy as np
import pyarrow as pa
import pytest
from numpy.lib.recfunctions import repack_fields

from streamer.curve import MAX_NAME_LENGTH, StarId
from streamer.errors import FoldwatchError
from streamer.readers.alerts.matching import CatalogStar, Matcher, unlisted_star
from streamer.readers.alerts.photometry import DETECTION, FORCED, MAX_HISTORY, VOID, joined, make_points, merge
from streamer.store.curve_updates import MAX_INSTRUMENTS, CurveUpdate, decode_updates, encode_updates
from streamer.store.history import Deferral, History, TopicOffset
from streamer.store.history_file import back_up_history, locked, restore_history
from streamer.store.history_tables import MIGRATIONS, Progress


@pytest.fixture
def history(tmp_path):
    with closing(History(tmp_path)) as opened:
        yield opened


def update(exposures, object_id="V'1", kind=DETECTION, mag=15):
    time = 2.46e6 + np.array(exposures)
    points = make_points(exposure=exposures, time=time, mag=mag, mag_err=0.01, kind=kind)
    return CurveUpdate("ZTF", "r", CatalogStar(object_id, "RRab", 0.53, 1.0, 2.0), "ZTF1", points)


def unlisted(exposures, object_id):
    return update(exposures)._replace(star=unlisted_star(object_id), is_listed=False)


def as_released(points):
    return repack_fields(points[["exposure", "time", "mag", "mag_err", "kind"]]).tobytes()


def catalog(*stars):
    rows = [CatalogStar(object_id, "RRab", period, 1.0, 2.0)._asdict() for object_id, period in stars]
    return Matcher(pa.Table.from_pylist(rows), 0)


def kept(history):
    curves = (curve for some in history.everything(history.last_serial()) for curve in some)
    return {curve.star.object_id: len(curve.points) for curve in curves}


def due(history):
    return [len(curve.whole.points) for curve in history.due(0, 0)]


def publish(history, curves=None):
    curves = history.due(0, 0) if curves is None else curves
    history.settle([(curve, Progress.PUBLISHED) for curve in curves])
    return [curve.whole.star for curve in curves]


def test_only_new_exposures_are_counted_and_only_changes_are_due_and_logged(history):
    history.keeps_changelog = True
    assert history.add([update([1, 2]), update([2])]) == 2
    assert history.add([update([2, 3])]) == 1
    assert due(history) == due(history) == [3]
    publish(history)
    assert (history.add([update([1, 3])]), due(history)) == (0, [])
    assert (history.add([update([3], kind=FORCED), update([2], kind=VOID)]), due(history)) == (0, [4])
    logged = [decode_updates(message.value)[0].points["exposure"].tolist() for message in history.unsent()]
    assert logged == [[1, 2], [3], [2, 3]]


def test_points_positions_and_rejects_are_kept_together_or_not_at_all(tmp_path):
    first, deferred = {("t", 0): TopicOffset("id", 5)}, {("t", 0, 7): Deferral(2, 1)}
    with closing(History(tmp_path)) as history:
        history.add([update([1, 2, 3])], first, deferred, [(b"key", b"value")])
        with pytest.raises(sqlite3.IntegrityError):
            history.add([update([4])], {("t", 0): TopicOffset("id", 9)}, {("t", 0, 7): (3, None)}, [(b"k", b"v")])
    with closing(History(tmp_path)) as history:
        assert (due(history), history.offsets(), history.deferrals()) == ([3], first, deferred)
        assert [message[1:] for message in history.unsent()] == [("rejects", b"key", b"value")]
        history.settle([], history.unsent())
        assert (due(history), history.unsent()) == ([3], [])


def test_shares_divide_the_curves_and_a_change_made_during_a_publication_is_not_lost(tmp_path):
    with closing(History(tmp_path, 0, 2)) as one, closing(History(tmp_path, 1, 2)) as other:
        one.add([update([1], "a"), update([1], "b")])
        being_sent = one.due(0, 0)
        assert [star.object_id for star in publish(other)] == ["a"]
        other.add([update([2], "b")])
        publish(one, being_sent)
        assert (due(one), due(other)) == ([2], [])


def test_the_longest_histories_are_read_a_few_at_a_time_and_logged_in_entries_that_kafka_takes(history):
    history.keeps_changelog, exposures = True, np.arange(MAX_HISTORY + 5)
    both = [update(exposures, f"V{k}", kind) for k in range(40) for kind in (FORCED, DETECTION)]
    assert history.add(both) == 40 * MAX_HISTORY
    assert max(len(message.value) for message in history.unsent()) < 1_000_000
    steps = list(iter(lambda: publish(history), []))
    assert max(map(len, steps)) < 20
    assert sorted(star.object_id for step in steps for star in step) == sorted(f"V{k}" for k in range(40))


def test_the_longest_names_and_the_most_measurements_still_make_entries_that_kafka_takes():
    name = "\U0001f31f" * MAX_NAME_LENGTH
    named = CurveUpdate(name, name, CatalogStar(name, name, 0.5, 1.0, 2.0), name, update([1]).points)
    updates = [update(np.arange(15_000)), update(np.arange(3 * MAX_HISTORY))] + [named] * 1000
    updates += [updates[1]._replace(instruments=[name] * MAX_INSTRUMENTS)] * 3
    entries = list(encode_updates(updates))
    assert max(map(len, entries)) < 1_000_000
    read = [each.points.tobytes() for entry in entries for each in decode_updates(entry)]
    assert b"".join(read) == b"".join(each.points.tobytes() for each in updates)


def test_only_a_changed_star_of_the_catalog_is_news(history):
    history.add([update([1, 2, 3], name) for name in "abc"])
    publish(history)
    assert history.follow_catalog(catalog(("a", 0.53), ("b", 0.6), ("b", 0.6))) == 1
    assert [(star.object_id, star.period) for star in publish(history)] == [("b", 0.6)]


def test_when_room_runs_out_short_and_long_unseen_stars_go_first_and_listed_ones_never(history, monkeypatch):
    history.keeps_changelog, history.unlisted.budget = True, 10_400
    monkeypatch.setattr("time.time", lambda: 0)
    history.add([update([1], "listed"), unlisted(range(40), "old"), unlisted(range(40), "later listed")])
    history.add([unlisted(range(40), "watched")])
    history.follow_catalog(catalog(("later listed", 0.5)))
    for night in range(3):
        history.add([unlisted([night], f"passing {k}") for k in range(100)])
    assert kept(history).keys() >= {"listed", "later listed", "old", "watched"}
    assert history.evicted > 250 and history.unlisted.total()[0] == len(kept(history)) - 2
    assert len(decode_updates(history.unsent()[-1].value)) < 20  # what is dropped at once is not copied

    monkeypatch.setattr("time.time", lambda: 365 * 86_400)
    history.add([unlisted([40], "watched"), unlisted(range(120), "new")])
    assert kept(history) == {"listed": 1, "later listed": 40, "watched": 41, "new": 120}
    assert (StarId("ZTF", "new") in history.unlisted, StarId("ZTF", "old") in history.unlisted) == (True, False)


@pytest.mark.parametrize("points", [1, 85, 170])  # the last two leave the most of a page empty
def test_the_file_stays_within_the_budget_while_stars_come_and_go(tmp_path, points):
    with closing(History(tmp_path)) as history:
        history.unlisted.budget = budget = 1_000_000
        step = budget // 20 // (400 + 50 * points)
        for first in range(0, 60 * step, step):
            history.add(unlisted(range(points), str(2**58 + k * 7919 % 100_003)) for k in range(first, first + step))
        assert 0.98 * budget < history.unlisted.total()[1] <= budget
    assert (tmp_path / "history.sqlite3").stat().st_size < 1.15 * budget  # a batch, and the empty tables, come on top


def test_the_history_of_version_0_1_is_taken_over_whole_and_curves_that_improve_are_due(tmp_path):
    sound, failed = (update(np.arange(40), kind=FORCED, mag=15 + dip * (np.arange(40) == 9)).points for dip in (0, 3))
    stored = {"sound": ("Rubin", sound, False), "failed": ("Rubin", failed, False), "ztf": ("ZTF", sound, False)}
    stored["held"] = "ZTF", update([1, 2]).points, True
    with duckdb.connect(tmp_path / "history.duckdb") as old:
        old.execute("""
            CREATE TABLE facts AS FROM (VALUES ('format', '1'), ('first night of t{date}', '20260101')) t(name, value);
            CREATE TABLE offsets AS SELECT 't' AS topic, 2 AS partition, 'id' AS topic_id, 9 AS next_offset;
            CREATE TABLE rejects AS SELECT 'k'::BLOB AS key, 'v'::BLOB AS value;
            CREATE TABLE histories (
                star TEXT, survey TEXT, object_id TEXT, points BLOB, unpublished BOOL, band TEXT DEFAULT 'r',
                var_class TEXT DEFAULT 'EA', period DOUBLE DEFAULT 0.53, ra DOUBLE, dec DOUBLE, alert_object_id TEXT,
                published_at DOUBLE DEFAULT 5
            )
        """)
        for name, (survey, points, unpublished) in stored.items():
            insert = "INSERT INTO histories (star, survey, object_id, points, unpublished) VALUES (?, ?, ?, ?, ?)"
            old.execute(insert, [name, survey, name, as_released(points), unpublished])
    back_up_history(tmp_path, tmp_path / "backup")
    restore_history(tmp_path / "backup", tmp_path / "restored")
    assert not (tmp_path / "history.sqlite3").exists()
    with closing(History(tmp_path / "restored")) as history:
        assert kept(history) == {"sound": 40, "failed": 40, "ztf": 40, "held": 2}
    for expected in (["failed", "held", "ztf"], []):
        with closing(History(tmp_path)) as history:
            assert sorted(star.object_id for star in publish(history)) == expected
            (curves,) = history.everything(history.last_serial())
            assert [curve.points["mag"].tolist() for curve in curves] == [k[1]["mag"].tolist() for k in stored.values()]
            assert history.offsets() == {("t", 2): ("id", 9)}
            assert history.fact("first night of t{date}") == "20260101"
            assert [message.value for message in history.unsent()] == [b"v"]

    with closing(History(tmp_path)) as history:
        history.add([update([3], "held")])
        publish(history)
    with duckdb.connect(tmp_path / "history.duckdb") as old:  # the user has gone back to the release for a while
        old.execute("UPDATE histories SET points = ? WHERE star = 'held'", [as_released(update([1, 2, 4]).points)])
        old.execute("UPDATE offsets SET next_offset = 12")
    with closing(History(tmp_path)) as history:
        assert (due(history), history.offsets()) == ([4], {("t", 2): ("id", 12)})


def test_a_history_and_a_changelog_whose_points_have_no_instruments_go_on_with_them(tmp_path):
    old, new = update([1, 2]), update([3])._replace(instruments=["camera 2"])
    new.points["instrument"] = 5
    with closing(sqlite3.connect(tmp_path / "history.sqlite3")) as connection, connection:
        connection.executescript(f"{MIGRATIONS[0]}; PRAGMA user_version = 1")
        connection.execute("INSERT INTO curves (survey, band, object_id, var_class) VALUES ('ZTF', 'r', 'V''1', 'EA')")
        connection.execute("INSERT INTO photometry VALUES (1, ?)", [as_released(old.points)])
    (logged,) = decode_updates(msgspec.msgpack.encode((1, [(*old[:4], as_released(old.points))])))
    with closing(History(tmp_path)) as history:
        assert history.due(0, 0)[0].whole.points.tolist() == logged.points.tolist() == old.points.tolist()
        history.keeps_changelog = True
        assert history.add([logged, new]) == 1
        for kept in (history.due(0, 0)[0].whole, *decode_updates(history.unsent()[0].value)):
            assert (kept.points["instrument"][-1], kept.instruments) == (5, ["camera 2"])


def test_no_other_process_may_write_until_a_commit_and_its_checkpoint_are_over(history, tmp_path):
    """SQLite before 3.51.3 can corrupt a file that one connection writes to while another checkpoints it."""

    def note(statement):
        with locked(tmp_path / "writer.lock", 0) as free:
            statements[statement.split()[0]] = free

    statements = {}
    history._db.set_trace_callback(note)
    history.add([update([1])])
    assert (statements["BEGIN"], statements["COMMIT"]) == (False, False)  # the checkpoint is part of that statement
    history.offsets()
    assert statements["SELECT"]


def test_files_that_cannot_be_used_are_named(history, tmp_path):
    history.add([update(np.arange(5000))])
    back_up_history(tmp_path, backup := tmp_path / "backup")
    with pytest.raises(FoldwatchError, match="already holds a history"):
        restore_history(backup, tmp_path)
    with pytest.raises(FoldwatchError, match="is the history itself"):
        back_up_history(tmp_path, tmp_path / "history.sqlite3")
    backup.write_bytes(backup.read_bytes()[:-20_000])
    with pytest.raises(FoldwatchError, match="is damaged"):
        restore_history(backup, tmp_path / "new")
    assert not list((tmp_path / "new").iterdir())
    (tmp_path / "new/history.sqlite3").write_text("no database" * 20)
    with pytest.raises(FoldwatchError, match="cannot open the history"):
        History(tmp_path / "new")
    with closing(sqlite3.connect(tmp_path / "history.sqlite3")) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(FoldwatchError, match="format 99, newer"):
        History(tmp_path)


def test_a_long_curve_is_the_same_whether_its_points_came_one_by_one_or_at_once(history, tmp_path):
    """New, late, repeated, mended and withdrawn points, of which some wait apart from the rest."""
    rng, updates = np.random.default_rng(0), [update(np.arange(0, 900, 3))]
    for exposure in rng.integers(860, 960, 120):
        kind = rng.choice([DETECTION, FORCED, VOID], p=[0.6, 0.3, 0.1])
        updates.append(update([exposure], kind=kind, mag=rng.choice([14, 15])))
    waited = 0
    for count, each in enumerate(updates, 1):
        history.add([each])
        expected = merge(updates[0].points[:0], joined(*(given.points for given in updates[:count]))).points
        with closing(History(tmp_path)) as reopened:
            assert reopened.due(0, 0)[0].whole.points.tolist() == expected.tolist()
        waited += history._db.execute("SELECT recent IS NOT NULL FROM curves").fetchone()[0]
    assert 20 < waited < len(updates) - 5
