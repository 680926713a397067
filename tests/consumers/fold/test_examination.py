"""When a curve goes out."""

import numpy as np
import pytest

from consumers.fold.settings import FoldSettings
from streamer.readers.alerts.matching import CatalogStar, unlisted_star
from streamer.readers.alerts.photometry import DETECTION, make_points
from streamer.store.curve_updates import CurveUpdate
from streamer.store.history_tables import Progress

PERIOD = 0.5523
NOISE = np.random.default_rng(0).normal(0, 0.02, 300)


def observe(history, nights, band="r", change=0.0, noise=0.0):
    time = 2.46e6 + np.asarray(nights, float)
    mag = 15 + 0.3 * np.sin(2 * np.pi * time / PERIOD) + change + noise
    points = make_points(exposure=np.rint(time * 86_400), time=time, mag=mag, mag_err=0.02, kind=DETECTION)
    history.add([CurveUpdate("Rubin", band, CatalogStar("V1", "RRab", PERIOD, 1.0, 2.0), None, points)])


@pytest.fixture
def sent(publish):
    return lambda now=0, **changes: sorted((c.band, len(c.time)) for c in publish(now, FoldSettings(**changes)))


def test_twenty_points_of_two_nights_wait_until_the_cycle_is_covered(history, sent):
    observe(history, np.arange(19) / 1000)
    assert (sent(), history.count(Progress.TOO_SHORT)) == ([], 1)
    observe(history, 1 + np.arange(10) / 1000)
    assert (sent(), history.count(Progress.UNCOVERED)) == ([], 1)
    observe(history, [2, 3, 4])
    assert sent() == [("r", 32)]


@pytest.mark.parametrize("changes", [{"max_phase_gap": 1}, {"min_points": 5}])
def test_coverage_is_not_asked_of_those_who_want_curves_early(history, sent, changes):
    observe(history, np.arange(20) / 1000)
    assert sent(**changes) == [("r", 20)]


def test_an_ordinary_point_is_held_until_its_time_even_if_the_clock_goes_back(history, sent):
    observe(history, np.arange(100), noise=NOISE[:100])
    assert (sent(1000), sent(1001)) == ([("r", 100)], [])
    observe(history, [100])
    assert (sent(1002), sent(1599), sent(1600)) == ([], [], [("r", 101)])
    observe(history, [101])
    assert (sent(1601), sent(500)) == ([], [("r", 102)])


def watch(history, sent):
    for band in "gr":
        observe(history, np.arange(100), band, noise=NOISE[:100])
    assert sent(1000) == [("g", 100), ("r", 100)]


def test_a_surprise_goes_out_at_once_with_the_held_bands_and_so_does_what_follows_for_a_while(history, sent):
    watch(history, sent)
    observe(history, [100], "g")
    assert sent(1001) == []
    observe(history, [100.1], change=-0.5)
    assert sent(1002) == [("g", 101), ("r", 101)]
    observe(history, [101], "g")
    assert sent(1500) == [("g", 102)]
    observe(history, [102], "g")
    assert (sent(1700), sent(2100)) == ([], [("g", 103)])


@pytest.mark.parametrize(("rate", "is_held"), [(0, True), (5e-5, True), (0.01, False)])
def test_what_goes_out_at_once_follows_the_workers_rate_of_false_alarms(history, sent, rate, is_held):
    watch(history, sent)
    observe(history, [100.1, 101.2, 102.3], change=-0.5 if rate == 0 else -0.03)
    assert (sent(1002, event_false_alarm=rate) == []) == is_held


def test_one_point_dated_in_the_future_does_not_blind_it_to_surprises(history, sent):
    watch(history, sent)
    observe(history, [5000])
    assert sent(2000) == [("r", 101)]
    observe(history, [100.1], change=-0.5)
    assert sent(2001) == [("r", 102)]


def test_a_surprise_that_went_out_in_its_turn_still_hurries_the_point_after_it(history, sent):
    watch(history, sent)
    observe(history, [100.1], change=-0.5)
    assert sent(5000) == [("r", 101)]
    observe(history, [100.2])
    assert sent(5001) == [("r", 102)]


def test_a_surprise_that_comes_out_of_order_is_not_held_either(history, sent):
    watch(history, sent)
    observe(history, [101])
    assert sent(1001) == []
    observe(history, [100], change=0.5)
    assert sent(1002) == [("r", 102)]


def test_a_curve_with_no_period_needs_the_search_and_five_nights_and_is_then_never_held(history, sent):
    def see(nights):
        points = make_points(exposure=np.rint(nights * 86_400), time=nights, mag=15, mag_err=0.02, kind=DETECTION)
        history.add([CurveUpdate("Rubin", "r", unlisted_star("7"), None, points, is_listed=False)])

    see((np.arange(4)[:, None] + np.linspace(0.8, 1.2, 9)).ravel())
    assert (sent(), history.count(Progress.INCOMPLETE)) == ([], 1)
    history.examine_again(Progress.INCOMPLETE)
    assert (sent(find_periods=True), history.count(Progress.UNCOVERED)) == ([], 1)
    for points in (37, 38):
        see(np.array([points]))
        assert sent(points, find_periods=True) == [("r", points)]
