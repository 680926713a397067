"""Which stars the shortlist takes and why, and which entries tell of it."""

import json
import os
import signal
import sys
import threading
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

import streamer
from consumers.runtime.health import Health
from consumers.runtime.processes import forks
from consumers.scorer.scorer import Scorer
from consumers.scorer.settings import Auditing
from streamer.curve import StarId
from streamer.engine.aggregate_messages import decode_aggregate, encode_aggregate
from streamer.engine.jobs import examination_of, exhibits_of
from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.engine.table import joined, part_of, table_of
from streamer.engine.versions import Arrival, Version
from streamer.messages.entries import Entry
from streamer.method.paper.cleaning import clean
from streamer.method.paper.exact import usable_cores
from streamer.method.reference.class_reference import ClassReference
from streamer.report import listings
from streamer.settings import Settings
from streamer.store.curve_store import FILE_NAME, CurveStore
from tests.curves import changed, messages
from tests.evidence_support import drawn, eclipses, nights, observed, pulsator, sawtooth
from tests.support import schema, survey_data

PERIOD = 0.577
SETTINGS = Settings(method="aligned")
ORDINARY = [changed(curve, object_id=f"ordinary-{i}") for i, curve in enumerate(drawn(pulsator, 110, seed=4))]


def star(name, light, band="", seed=0, **changes):
    return changed(observed(np.random.default_rng(seed), light, PERIOD, **changes), object_id=name, band=band)


def double_mode(size):
    return lambda x: sawtooth(x) + size * np.sin(2 * np.pi * x / 0.744)


def fading(x):
    return sawtooth(x) + x / 8000


ODD = [
    star("several_modes", double_mode(0.05)),
    star("modulation", lambda x: sawtooth(x) * (1 + 0.3 * np.sin(2 * np.pi * x / 70))),
    star("changing_period", lambda x: sawtooth(x - 0.2 * (x / 1040 - 1) ** 2)),
    star("changing_mean", fading),
    star("added_eclipses", lambda x: sawtooth(x) + eclipses(x / 31.3, depths=(0.5, 0), width=0.02)),
    star("wrong_period", lambda x: sawtooth(x * (1 + 1.0027379 * PERIOD))),
    star("not_periodic", np.zeros_like, noise=0.2),
    star("odd_shape", lambda x: sawtooth(-x, 0.6)),
    star("blend", lambda x: sawtooth(x) / 8, mean=17 - 2.5 * np.log10(8), noise=0.004),
    star("artefact", fading),
    star("artefact", sawtooth, band="V", seed=1, noise=0.022),
]


@pytest.fixture(scope="module")
def ranking():
    return streamer.rank([*ORDINARY, *ODD], settings=SETTINGS)


def new_ranker(curves=ORDINARY, **settings):
    ranker = Ranker(Settings(method="aligned", **settings), TemporaryPointStore())
    entries(ranker, curves)
    return ranker


def entries(ranker, curves=(), quiet=True):
    """The star, status and reason of each entry that follows from these curves, as in a running worker."""
    ranker.process(curves)
    while job := ranker.shortlist.examinations.next_job():
        ranker.shortlist.adopt(job.run())
    if quiet:
        ranker.shortlist.spend_budget()
    return [(each.object_id, each.status, each.reason) for each in ranker.outbox.collect() if isinstance(each, Entry)]


def test_each_oddity_is_listed_once_for_its_own_reason_and_no_ordinary_star_is(ranking):
    listed = {entry.object_id: entry for entry in ranking.shortlist()}
    assert {name: entry.reason for name, entry in listed.items()} == {c.object_id: c.object_id for c in ODD}
    for entry in listed.values():
        schema("entry").validate(json.loads(entry.encode()))
    assert "0.744 is likely that of the fundamental and the first overtone" in listed["several_modes"].explanation
    assert listed["modulation"].second_period == pytest.approx(70 * PERIOD, rel=0.01)
    assert listed["added_eclipses"].second_period == pytest.approx(31.3 * PERIOD, rel=0.01)
    assert listed["wrong_period"].suggested_period == pytest.approx(1 / (1 / PERIOD + 1.0027379), rel=1e-5)
    assert (listed["artefact"].category, listed["artefact"].missing_in) == ("data_fault", ["V"])


def test_the_table_gives_each_star_one_priority_in_the_order_of_the_list(ranking):
    rows = ranking.to_arrow().sort_by("priority").to_pylist()
    stars = list(dict.fromkeys((row["priority"], row["object_id"], row["shortlisted"]) for row in rows))
    assert [priority for priority, *_ in stars] == list(range(1, 121))
    assert [name for _, name, listed in stars if listed] == [entry.object_id for entry in ranking.shortlist()]
    assert all(row["shortlisted"] == (row["false_alarm"] <= 0.001) for row in rows)


def test_the_table_has_the_period_of_a_listed_star_that_is_not_flagged():
    rows = streamer.rank([*ORDINARY, *ODD], settings=Settings(method="aligned", flag_fraction=0.001)).to_arrow()
    (row,) = (row for row in rows.to_pylist() if row["object_id"] == "wrong_period")
    assert not row["flagged"]
    assert row["suggested_period"] == pytest.approx(1 / (1 / PERIOD + 1.0027379), rel=1e-5)


def test_each_reason_has_the_plots_that_show_it(ranking):
    def kinds(name):
        star = snapshot.stars([StarId("", name)])[StarId("", name)]
        points, phenomenon = snapshot.points_of(star.serials)[0], star.entry.phenomenon if star.entry else ""
        return [exhibit.kind for exhibit in exhibits_of(points, star.bands, "class", None, phenomenon)]

    snapshot = ranking._ranker.snapshot()
    assert kinds("several_modes") == ["fold", "residual_fold", "periodogram"]
    assert kinds("modulation") == ["fold", "amplitude", "o_minus_c"]
    assert kinds("changing_period") == ["fold", "o_minus_c"]
    assert kinds("wrong_period") == ["fold", "fold"]
    assert kinds("ordinary-0") == ["fold"]


def test_a_binary_that_is_lost_at_its_given_period_gets_its_orbit_and_not_half_of_it():
    def binary(name, seed, orbit=0.4):
        light = lambda x: 0.2 * np.cos(4 * np.pi * x * PERIOD / orbit)  # noqa: E731
        return changed(star(name, light, seed=seed, noise=0.03), period=orbit)

    curves = [binary(f"ordinary-{seed}", seed, 0.3 + seed / 500) for seed in range(110)]
    (entry,) = streamer.rank([*curves, changed(binary("lost", 200), period=0.3333)], settings=SETTINGS).shortlist()
    assert (entry.object_id, entry.reason) == ("lost", "wrong_period")
    assert entry.suggested_period == pytest.approx(0.4, rel=1e-4)


def test_real_binaries_at_a_multiple_or_a_half_of_their_periods_are_listed_for_that():
    binaries = list(streamer.read(survey_data("asas_eb.parquet")))[::6]
    factors = {curve.object_id: (2, 3, 0.5)[i % 3] for i, curve in enumerate(binaries[::16])}
    given = [changed(curve, period=curve.period * factors.get(curve.object_id, 1)) for curve in binaries]
    listed = [entry for entry in streamer.rank(given, settings=SETTINGS).shortlist() if entry.object_id in factors]
    mended = Counter(
        factors[entry.object_id]
        for entry in listed
        if entry.reason == "wrong_period"
        and entry.suggested_period == pytest.approx(entry.period / factors[entry.object_id], rel=1e-3)
    )
    assert mended >= Counter({2: 7, 3: 16, 0.5: 10})  # of about 20 each; a lone eclipse fits either period
    assert not any(entry.second_period == pytest.approx(2 * entry.period, rel=1e-3) for entry in listed)


def test_eclipses_that_recur_stand_out_in_a_survey_whose_bad_points_are_as_deep():
    rng = np.random.default_rng(0)
    spoilt = [changed(curve, mag=curve.mag + 0.5 * (rng.random(len(curve.mag)) < 0.06)) for curve in ORDINARY]
    eclipsed = next(curve for curve in ODD if curve.object_id == "added_eclipses")
    listed = streamer.rank([*spoilt, eclipsed], settings=SETTINGS).shortlist()
    assert [entry.object_id for entry in listed if entry.reason == "added_eclipses"] == ["added_eclipses"]


def test_a_star_too_noisy_to_show_the_wave_of_its_class_is_not_said_to_lack_one():
    faint = [star(f"faint-{seed}", sawtooth, seed=seed, noise=1.2) for seed in range(6)]
    flat = star("flat", np.zeros_like, noise=0.2)
    listed = streamer.rank([*ORDINARY, *faint, flat], settings=SETTINGS).shortlist()
    assert [entry.object_id for entry in listed if entry.reason == "not_periodic"] == ["flat"]


def test_an_oddity_that_a_seventh_of_the_class_shares_is_still_one():
    many = [star(f"double-{seed}", double_mode(0.05), seed=seed) for seed in range(18)]
    assert {name for name, *_ in entries(new_ranker([]), [*ORDINARY, *many])} == {c.object_id for c in many}


def test_a_small_class_lists_its_stars_and_says_that_their_rarity_is_unknown_until_it_comes_of_age():
    ranker, unknown = new_ranker([]), "Its rarity is unknown"
    assert entries(ranker, [ODD[0], *ORDINARY[:98]], quiet=False) == []  # more of its class may be on their way
    assert entries(ranker) == [("several_modes", "listed", "several_modes")]
    assert unknown in ranker.shortlist.entries([ODD[0].curve_id.star_id])[0].explanation
    assert entries(ranker, ORDINARY[98:99]) == []
    assert unknown not in ranker.shortlist.entries([ODD[0].curve_id.star_id])[0].explanation


def test_a_star_that_is_corrected_into_a_small_class_does_not_keep_its_old_entry():
    ranker, shaped = new_ranker(), next(curve for curve in ODD if curve.object_id == "odd_shape")
    assert len(entries(ranker, [ODD[0], shaped])) == 2
    assert sorted(entries(ranker, [changed(curve, var_class="rare") for curve in (ODD[0], shaped)])) == [
        ("odd_shape", "withdrawn", "odd_shape"),  # a shape is odd only against a class
        ("several_modes", "updated", "several_modes"),
    ]
    assert [standing.var_class for standing in ranker.shortlist.standing.values()] == ["rare"]


def test_an_entry_changes_with_its_reason_and_goes_only_on_clear_evidence():
    ranker = new_ranker()
    assert entries(ranker, [star("a", double_mode(0.05))]) == [("a", "listed", "several_modes")]
    assert entries(ranker, [star("a", double_mode(0.06), seed=1)]) == []
    assert entries(ranker, [star("a", fading)]) == [("a", "updated", "changing_mean")]
    assert entries(ranker, [star("a", sawtooth)]) == [("a", "withdrawn", "changing_mean")]

    # It fades through the limit: the star stays for a while after it could no longer have come in.
    story = []
    for size in np.arange(0.03, 0.004, -0.0005):
        news = entries(ranker, [star("b", double_mode(size))])
        story.append((np.exp(-ranker.shortlist.examinations.stars[StarId("", "b")].surprise), news))
    assert [status for _, news in story for _, status, _ in news] == ["listed", "withdrawn"]
    assert all(chance > 0.006 for chance, news in story[1:] if news)
    assert any(0.001 < chance < 0.006 for chance, _ in story)


def test_a_star_near_the_limit_waits_until_all_have_been_seen():
    ranker = new_ranker()
    assert entries(ranker, [ODD[0]], quiet=False) == [("several_modes", "listed", "several_modes")]
    for size in np.arange(0.008, 0.03, 0.0002):
        assert entries(ranker, [star("weak", double_mode(size))], quiet=False) == []
        if ranker.shortlist.waiting:
            break
    assert entries(ranker) == [("weak", "listed", "several_modes")]


def test_the_budget_lists_the_best_first_and_the_rest_on_later_nights(monkeypatch):
    ranker = new_ranker(budget=2)
    sizes = {"weak": 0.02, "strong": 0.2, "middling": 0.06}
    stars = [star(name, double_mode(size)) for name, size in sizes.items()]
    assert [name for name, *_ in entries(ranker, stars)] == ["strong", "middling"]
    assert entries(ranker) == []
    monkeypatch.setattr("streamer.engine.listing._night", lambda moment: 0)
    assert entries(ranker) == [("weak", "listed", "several_modes")]


def test_a_deleted_star_is_withdrawn_and_no_job_brings_it_back():
    ranker, deletion = new_ranker([*ORDINARY, ODD[0]]), Arrival(0, Version(1, 0, 1))
    ranker.process([ODD[1]])
    running = ranker.shortlist.examinations.next_job().run()
    for curve in ODD[:2]:
        ranker.delete(curve.curve_id.star_id, deletion)
    ranker.shortlist.adopt(running)
    assert entries(ranker) == [("several_modes", "withdrawn", "several_modes")]
    assert len(ranker.shortlist.by_priority()) == len(ORDINARY)


def test_workers_that_share_a_class_give_the_list_and_the_priorities_of_one(ranking):
    shares = [*ORDINARY[::2], *ODD[:5]], [*ORDINARY[1::2], *ODD[5:]]
    workers = [new_ranker([]) for _ in shares]
    for partition, (worker, curves) in enumerate(zip(workers, shares, strict=True)):
        worker.process(curves, [Arrival(partition, Version(1, partition, i)) for i in range(len(curves))])
        assert entries(worker, quiet=False) == []  # half the class is too few to be sure
    for partition, worker in enumerate(workers):
        (stars,) = worker.shortlist.examinations.classes.values()
        (sample,) = stars.samples([partition])
        workers[1 - partition].merge(decode_aggregate(encode_aggregate(sample, SETTINGS), SETTINGS))
    assert sum(len(entries(worker)) for worker in workers) == len(ranking.shortlist())
    columns = ["priority", "object_id", "false_alarm", "reason"]
    whole, alone = joined([part_of(worker) for worker in workers]), ranking.to_arrow()
    assert whole.sort_by("priority").select(columns) == alone.sort_by("priority").select(columns)


@pytest.mark.parametrize("disk", ["kept", "lost"])
def test_a_restart_repeats_no_entry_and_goes_on_counting(tmp_path, disk):
    def drain(scorer, batch):
        turns = [scorer.score(batch), scorer.close()]
        for turn in turns:
            scorer.store.write(turn.changes)
        return [notice for turn in turns for _, notice, _ in turn.changes.notices if isinstance(notice, Entry)]

    batch = messages([*ORDINARY, ODD[0]])
    with closing(CurveStore(tmp_path / FILE_NAME)) as store:
        (entry,) = drain(Scorer(store, SETTINGS, Auditing(audit_cpu=0), Health()), batch)
    with closing(CurveStore(tmp_path / (FILE_NAME if disk == "kept" else "new.duckdb"))) as store:
        scorer = Scorer(store, SETTINGS, Auditing(audit_cpu=0), Health())
        if disk == "lost":
            store.write(scorer.replay(batch).changes)
            store.write(scorer.apply([entry]).changes)
        assert scorer.ranker.shortlist.examinations.backlog == (0 if disk == "kept" else len(batch))
        assert drain(scorer, []) == []
        (last,) = drain(scorer, messages([star("several_modes", sawtooth)]))
    assert (last.status, last.sequence, last.listed_at) == ("withdrawn", 2, entry.listed_at)


def test_real_double_mode_cepheids_are_called_so_in_the_list_and_in_every_band():
    overtones = {"2720": 2.295, "1082": 5.565, "0507": 0.7277, "0083": 0.4398, "0857": 1.059, "2404": 1.362}
    overtones = {f"OGLE-LMC-CEP-{number}": period for number, period in (overtones | {"2487": 1.174}).items()}
    curves = streamer.read(survey_data("ogle3_lmc_cep.parquet"))
    curves = [curve for curve in curves if curve.object_id in overtones or curve.object_id.endswith("5")]
    rows = [row for row in streamer.rank(curves).to_arrow().to_pylist() if row["object_id"] in overtones]
    assert {row["reason"] for row in rows} == {"several_modes"}
    assert {row["object_id"]: row["second_period"] for row in rows} == pytest.approx(overtones, rel=1e-3)
    assert {row["diagnosis"] for row in rows if row["flagged"]} == {"extra_variability"}


def test_a_star_that_barely_passes_the_limit_is_listed_only_at_the_last_look():
    curves = [*ORDINARY, star("weak", double_mode(0.015))]
    examined = max(new_ranker(curves).shortlist.examinations.stars.values(), key=lambda each: each.surprise)
    ranker = new_ranker(curves, false_alarm=1.4 * np.exp(-examined.surprise))
    assert not ranker.shortlist.standing
    ranker.close()
    assert examined.star in ranker.shortlist.standing


def test_of_the_first_hundred_in_a_mixed_catalog_at_most_a_quarter_share_a_class_and_a_phenomenon():
    changes = [
        lambda size: double_mode(size / 2),
        lambda size: lambda x: sawtooth(x) + size * np.sin(2 * np.pi * x * size / 40 + 1e3 * size),
        lambda size: lambda x: sawtooth(x - 2 * size * (x / 1040 - 1) ** 2),
        lambda size: lambda x: sawtooth(x) * (1 + 2 * size * np.sin(2 * np.pi * x / 70)),
        lambda size: lambda x: sawtooth(x + size / 2 * (np.sin(x / 250) + np.sin(x / 110 + 1e3 * size))),
        lambda size: lambda x: sawtooth(x) * (1 + size * (x / 300 - 3.5)),
    ]
    rng, time = np.random.default_rng(0), nights(np.random.default_rng(0), 80)
    lights = [changes[0](size) for size in rng.uniform(0.2, 0.4, 110)]  # the commonest change is also the clearest
    lights += [change(size) for change in changes[1:] for size in rng.uniform(0.07, 0.15, 30)]
    lights += [lambda x: sawtooth(x) + eclipses(x / 7.3, depths=(0.3, 0), width=0.04), *[sawtooth] * 400]
    curves = [
        changed(observed(rng, light, rng.uniform(0.5, 0.65), time, mean=rng.normal(17, 0.3)), object_id=str(i))
        for i, light in enumerate(lights)
    ]
    listed = [entry.phenomenon for entry in streamer.rank(curves, settings=SETTINGS).shortlist()]
    assert listed.count("second_mode") > 100
    assert max(Counter(listed[:100]).values()) <= 25
    assert "second_binary" in listed[:5]  # the one of its kind


def test_a_fit_that_raises_costs_its_own_star_and_is_logged_and_counted(tmp_path, monkeypatch, caplog):
    def failing(points, *others):
        if len(points.time) == 77:
            raise np.linalg.LinAlgError
        return examination_of(points, *others)

    monkeypatch.setattr("streamer.engine.jobs.examination_of", failing)
    unlucky = star("unlucky", lambda x: sawtooth(-x) + x / 2000, time=nights(np.random.default_rng(0), 77))
    with closing(CurveStore(tmp_path / FILE_NAME)) as store:
        scorer = Scorer(store, SETTINGS, Auditing(audit_cpu=0), Health())
        for turn in (scorer.score(messages([*ORDINARY, unlucky, ODD[0]])), scorer.close()):
            store.write(turn.changes)
            scorer.count(turn)
        rows = {row["object_id"]: row for row in table_of(scorer.ranker).to_pylist()}
        snapshot = scorer.ranker.snapshot()
        (plots,) = listings.plots_of(snapshot, list(snapshot.stars([unlucky.curve_id.star_id]).values()))
    assert [name for name, row in rows.items() if row["shortlisted"]] == ["several_modes"]
    assert rows["unlucky"]["flagged"] and rows["unlucky"]["diagnosis"] and len(plots[0].series[0].x) == 77
    assert caplog.text.count("the fit of /unlucky failed") == 1
    assert scorer.metrics.registry.get_sample_value("foldwatch_failed_fits_total") == 1


def test_with_no_shortlist_only_the_flagged_stars_are_examined(monkeypatch):
    calls = []
    monkeypatch.setattr("streamer.engine.jobs.examination_of", lambda *given: calls.append(1) or examination_of(*given))
    rows = streamer.rank([*ORDINARY, *ODD[:8]], settings=Settings(shortlist=False)).to_arrow().to_pylist()
    assert len(calls) == sum(row["flagged"] for row in rows) == 5
    assert not any(row["shortlisted"] or row["priority"] for row in rows)


def test_the_entry_of_a_star_with_200_bands_is_far_under_a_megabyte():
    rng = np.random.default_rng(0)
    bands = [star("many", fading, f"{seed:0200}", seed, time=nights(rng, 300)) for seed in range(200)]
    (entry,) = streamer.rank([*ORDINARY, *bands], settings=SETTINGS).shortlist()
    assert (entry.object_id, entry.reason) == ("many", "changing_mean")
    assert len(entry.encode()) < 200_000


@pytest.mark.skipif(sys.platform != "linux" or usable_cores() < 2, reason="a second process needs Linux and two cores")
def test_a_second_process_shares_the_examinations_and_its_death_changes_no_alert(tmp_path, monkeypatch):
    def alerts(name, pool):
        calls.clear()
        with closing(CurveStore(tmp_path / name)) as store:
            scorer = Scorer(store, Settings(method="aligned", flag_fraction=0.2), Auditing(audit_cpu=0), Health(), pool)
            notices = scorer.score(messages([*ORDINARY, *ODD[:8]])).changes.notices
            scorer.examiner.abandon()
        return [(each.notice.alert_id, each.notice.explanation, each.notice.evidence) for each in notices], len(calls)

    def counted(*given):
        calls.extend([1] * (threading.current_thread() is threading.main_thread()))
        return examination_of(*given)

    calls = []
    monkeypatch.setattr("streamer.engine.jobs.examination_of", counted)
    alone, stars = alerts("alone", None)
    with forks(1) as pool:
        helper = pool.submit(os.getpid).result()
        shared, own = alerts("shared", pool)
        assert shared == alone and own < stars == len(alone) > 15
        os.kill(helper, signal.SIGKILL)
        assert alerts("dying", pool) == alerts("dead", pool) == (alone, stars)


def test_stars_beyond_the_strongest_of_their_classs_sample_do_not_all_come_first():
    def record(size, seed):
        points = clean([star("star", double_mode(size), seed=seed)], 5).points
        return examination_of(points, [""], "RRab", None).record

    sample = [record(0.02 * (seed < 4), seed) for seed in range(120)]
    merits = {}
    for size in (len(sample), 20 * len(sample)):
        reference = ClassReference("RRab", sample, size)
        reference.count_crowds(sample, {})
        strong, stronger = reference.judge([record(0.04, 200), record(0.2, 200)], {})
        merits[size] = (strong.merit - 14) / (stronger.merit - 14)
    assert merits[20 * len(sample)] < 0.6 * merits[len(sample)]
