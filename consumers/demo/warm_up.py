"""Fills the cache of compiled kernels. The demo and the Dockerfile run it.

With `--ahead` it compiles only the slowest of the later steps, so that a second core can spare the first that work.
`evidence` and `shortlist` name one such step each, for `scan`.
"""

import gc
import sys

import numpy as np

from streamer.engine.jobs import examination_of
from streamer.engine.search.joining import photometry_of
from streamer.messages.curves import decode_curve, encode_curve
from streamer.method.compiled import is_cached
from streamer.method.events import episodes
from streamer.method.fit import solver
from streamer.method.paper import pairs
from streamer.method.paper.preprocess import Profiles
from streamer.method.paper.smoothing import GRID
from streamer.method.periods import red_noise
from streamer.method.periods.search import find_period
from streamer.method.points import Points, offsets_of
from streamer.method.reference.score import features
from streamer.ranking import rank
from streamer.replaying import replay
from streamer.settings import Settings
from streamer.simulation import simulate


def warm_up() -> None:
    curves = (decode_curve(encode_curve(star.curve)) for star in simulate(360, points=100, odd_share=0.1))
    rank(curves, audit=True, settings=Settings(flag_fraction=0.2))
    _warm_up_events()
    _warm_up_search()


def is_warm() -> bool:
    """Whether the slowest kernels of each step of `warm_up` are in the cache."""
    return all(map(is_cached, (features, solver, pairs, episodes, red_noise)))


def work_ahead() -> None:
    _warm_up_evidence()
    _warm_up_events()
    _warm_up_search()


def _warm_up_evidence() -> None:
    """A batch of no curves has the types of any other, and needs none of the steps before."""
    doubles, singles, truths = np.empty(0), np.empty(0, np.float32), np.empty(0, bool)
    grids = np.empty((0, GRID), np.float32)
    points = Points(offsets_of([]), doubles, singles, singles, doubles, truths, truths)
    features.measure(points, Profiles(grids, grids, doubles, doubles, singles, np.empty(0, np.int32)))


def _warm_up_shortlist() -> None:
    """A star with a second mode and a drifting mean takes most turns of the examination."""
    time, yes = np.sort(np.random.default_rng(0).uniform(0, 900, 300)), np.ones(1, bool)
    mag = (15 + np.sin(2 * time) / 3 + np.sin(2.7 * time) / 20 + time / 1e4).astype(np.float32)
    points = Points(offsets_of([300]), time, mag, np.full_like(mag, 0.01), np.array([np.pi]), yes, yes)
    examination_of(points, ["V"], "", None).record.encode()


def _warm_up_events() -> None:
    replay((star.curve for star in simulate(1, points=100)), since=0)


def _warm_up_search() -> None:
    (star,) = simulate(1, points=100, odd_share=0)
    find_period(photometry_of([star.curve], 20), 0.2, 100)


if __name__ == "__main__":
    gc.disable()  # the compiler's objects would be walked again and again
    steps = {"--ahead": work_ahead, "evidence": _warm_up_evidence, "shortlist": _warm_up_shortlist}
    (steps[sys.argv[1]] if sys.argv[1:] else warm_up)()
