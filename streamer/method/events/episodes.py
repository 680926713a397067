"""Follows one star point by point, and marks the episodes in which it is not as predicted.

An episode begins when the evidence for some change passes a threshold. The forecasts are then *held*, so that the
change is measured against the star as it was, until it has passed or lasted; one that lasted becomes the new normal.
Then the star *settles*. A further alarm in that time belongs to the same episode, which ends after some calm points,
unless the star is still on its way back.
"""

import numpy as np

from streamer.method.compiled import kernel
from streamer.method.events.changes import PRIOR, SIZE, TERM, size_of, weigh
from streamer.method.events.forecast import (
    AMPLITUDE,
    MEAN,
    TERMS,
    WARM_UP,
    Record,
    accept_change,
    learn,
    learned_since_episode,
    predict,
)
from streamer.method.events.zero_points import INSTRUMENTS, TEACHING, calibrate, learn_zero_point, place_of

KINDS = ("", "outburst", "fading", "step", "amplitude", "phase")
NONE, OUTBURST, FADING, STEP, AMPLITUDE_CHANGE, PHASE_CHANGE = range(6)
LASTING = 10  # points of any band after an alarm, past which a change is taken to last
RECENT = 32  # visits that are remembered, to show with an event

_QUIET, _HELD, _SETTLING = range(3)
_CALM_AFTER_PASSING, _CALM_AFTER_LASTING = 5, 10  # points
_LONGEST_DECLINE = 200  # points for which an outburst or a fading that is dying away stays open
_PASSED = 6.0  # the fall of the evidence from its peak that shows the star to be back
_BORNE_OUT = 3.0  # the rise of the evidence after an alarm without which the forecasts stay as they were
_BETTER = 4.0  # the lead in log likelihood by which another change takes an episode over
_WARINESS, _FORGETTING = 3.0, 0.995  # what each episode adds to its term's threshold, and what each point leaves of it
_CLOSE_CYCLES, _CLOSE_DAYS = 0.02, 0.3  # points nearer than both share their sky, and any whim of the star
_LEAST_THRESHOLD = 5.5
_STILL_MOVING = 1.3  # times a step's fitted size, past which the latest points tell its size better
_YOUNG = 5  # points: a curve of so many would have half its say, since its noise is itself uncertain

EPISODE = np.dtype(
    [
        ("stage", "i8"),
        ("countdown", "i8"),  # points left in this stage
        ("age", "i8"),  # points since the first alarm
        ("kind", "i8"),
        ("term", "i8"),
        ("onset", "f8"),
        ("size", "f8"),
        ("run", "f8"),  # the log likelihood ratio behind the size, with and without limits on each point's say
        ("fit", "f8"),
        ("alarm", "f8"),  # the evidence at the last alarm, and its peak since
        ("peak", "f8"),
        ("offset", "f8"),  # a running mean of the residuals, in mag
        ("level", "f8"),  # the same of the departures
        ("extreme", "f8", 2),  # the episode's greatest departures, to the bright side and to the faint
        ("surest", "f8", 2),  # their sizes less their σ, by which they are chosen, so that a noisy band does not decide
        ("wariness", "f8", 3),
        ("time", "f8"),  # of the last point, and its residual in σ
        ("z", "f8"),
        ("products", "f8"),  # of the residuals of points that came close together, and their mean squares
        ("squares", "f8"),
    ],
    align=True,
)

VISIT = np.dtype(
    [
        ("time", "f8"),
        ("onset", "f8"),
        ("mag", "f4"),
        ("err", "f4"),
        ("predicted", "f4"),
        ("sigma", "f4"),  # of the prediction
        ("departure", "f4"),  # from what would have been predicted before the episode that the point is in
        ("gap", "f4"),  # days since the band's previous point
        ("strength", "f4"),  # the best evidence for any change, over the threshold
        ("size", "f4"),
        ("significance", "f4"),
        ("age", "i4"),
        ("instrument", "i4"),
        ("band", "i2"),
        ("kind", "i1"),  # of the episode that the point is in
        ("last", "?"),  # of that episode
    ],
    align=True,
)


def threshold_for(false_alarm: float) -> float:
    """The evidence that a star which does not change reaches at about this share of its points, in simulations."""
    return max(1.55 * float(np.log(0.095 / false_alarm)), _LEAST_THRESHOLD)


@kernel
def follow(
    episodes: Record,
    changes: Record,
    curves: Record,
    instruments: Record,
    predictions: Record,
    visits: Record,
    first: int,
    threshold: float,
) -> int:
    """Take `visits` in order from `first` on. Those that only teach are dropped: it returns how many are left.

    Each has `time`, `mag`, `err`, `instrument` and `band`, an index of `curves`; the rest is filled in. `instruments`
    has `INSTRUMENTS` elements for each curve. `episodes` and `predictions` have one each; the latter is scratch.
    """
    episode, prediction, count = episodes[0], predictions[0], first
    most = min(0.6 * threshold, threshold - 4)  # that one point can say, so that it raises no alarm alone
    for i in range(first, len(visits)):
        visits[count] = visits[i]
        visit, learns = visits[count], True
        curve, mag, own = curves[visit.band], np.float64(visit.mag), instruments[visit.band * INSTRUMENTS :]
        visit.gap = visit.time - curve.time
        predict(curve, visit.time, np.float64(visit.err), prediction)
        instrument = own[place_of(own[:INSTRUMENTS], visit.instrument, curve)]
        calibrate(instrument, curve, mag, prediction)
        if curve.points > WARM_UP and instrument.points == TEACHING:
            count += 1
            visit.predicted, visit.sigma = prediction.mag, np.sqrt(prediction.variance)
            wild = curve.wild_share[int(mag > prediction.mag)] / 2  # the others were changes
            worth = _independence(episode, visit, curve.frequency) * curve.points / (curve.points + _YOUNG)
            weigh(changes, visit.time, mag, prediction, _unit(curve, curves), wild, most, worth)
            episode.offset += 0.3 * (mag - prediction.mag - episode.offset)
            learns = _advance(episode, changes, curves, visits[:count], threshold)
        if learns:
            learn_zero_point(instrument, curve, mag, prediction)
            learn(curve, mag, prediction)
    return count


@kernel
def _independence(episode: Record, visit: Record, frequency: float) -> float:
    """What a point is worth after the one before it, from how alike this star's residuals are when close in time."""
    z, worth = min(max((visit.mag - visit.predicted) / visit.sigma, -2.5), 2.5), 1.0
    if abs(visit.time - episode.time) < min(_CLOSE_CYCLES / frequency, _CLOSE_DAYS):
        usual = (episode.products + 2) / (episode.squares + 10)  # as if ten pairs had shown 0.2
        correlation = min(max(1.7 * usual, 0.0), 0.95)  # large residuals are more alike than the usual ones
        worth = (1 - correlation) / (1 + correlation)
        episode.products = 0.99 * episode.products + z * episode.z
        episode.squares = 0.99 * episode.squares + (z**2 + episode.z**2) / 2
    episode.time, episode.z = visit.time, z
    return worth


@kernel
def _unit(curve: Record, curves: Record) -> float:
    """Between a band's own σ and the best band's, so that a noisy band cannot deny what it could not have seen."""
    least = curve.log_variance
    for band in range(len(curves)):
        if curves[band].points > WARM_UP:
            least = min(least, curves[band].log_variance)
    return np.exp((least + curve.log_variance) / 4)


@kernel
def _advance(episode: Record, changes: Record, curves: Record, visits: Record, threshold: float) -> bool:
    """Move the episode on by the last of `visits`, just weighed, and say whether the forecast may learn from it."""
    visit = visits[-1]
    evidence, leader = _strongest(episode, changes, threshold)
    episode.age += 1
    episode.countdown -= 1
    if episode.stage != _HELD and evidence > threshold:
        if episode.stage == _QUIET:
            episode.age, episode.onset, episode.fit, episode.kind = 0, changes[leader].onset, -np.inf, NONE
            for band in range(len(curves)):
                curve = curves[band]
                for term in range(TERMS):
                    curve.former[term] = curve.state[term] if curve.points > WARM_UP else np.nan
                curve.former_time = curve.time
            episode.extreme[:], episode.surest[:], episode.level = 0.0, -np.inf, episode.offset
            for earlier in visits[-RECENT:-1]:
                if earlier.time >= episode.onset:
                    _note_departure(episode, earlier.mag - earlier.predicted, curves[earlier.band])
        episode.stage, episode.countdown, episode.alarm, episode.peak = _HELD, LASTING, evidence, evidence
    if episode.stage != _QUIET:
        visit.departure = visit.mag - visit.predicted + learned_since_episode(curves[visit.band])
        episode.level += 0.3 * (visit.departure - episode.level)
        _note_departure(episode, visit.departure, curves[visit.band])
    held = episode.stage == _HELD
    if held:
        _describe(episode, changes, leader)
        episode.peak = max(episode.peak, evidence)
        borne_out = evidence > episode.alarm + _BORNE_OUT
        if evidence < episode.peak - _PASSED or (episode.countdown == 0 and not borne_out):
            _settle(episode, changes, _CALM_AFTER_PASSING)
        elif episode.countdown == 0:
            _accept(episode, changes, curves, leader)
            _settle(episode, changes, _CALM_AFTER_LASTING)
    visit.strength = evidence / threshold
    if episode.stage != _QUIET:
        if episode.stage == _SETTLING and episode.countdown == 0 and _is_dying_away(episode, curves[visit.band]):
            episode.countdown, episode.kind = _CALM_AFTER_PASSING, _brief(episode.size)
        visit.last = episode.stage == _SETTLING and episode.countdown == 0
        if visit.last:
            _conclude(episode, changes, curves[visit.band])
        visit.kind, visit.age, visit.onset = episode.kind, episode.age, episode.onset
        visit.size, visit.significance = _size_to_tell(episode), np.sqrt(2 * episode.run)
    return not held


@kernel
def _note_departure(episode: Record, departure: float, curve: Record) -> None:
    side, sigma = int(departure > 0), np.exp(curve.log_variance / 2)
    if abs(departure) - sigma > episode.surest[side]:
        episode.extreme[side], episode.surest[side] = departure, abs(departure) - sigma


@kernel
def _size_to_tell(episode: Record) -> float:
    """The fitted size is a mean since the onset, and stands still once the forecast has taken the change for normal."""
    if episode.kind == OUTBURST or episode.kind == FADING:
        return episode.extreme[int(episode.kind == FADING)] or episode.size
    still_moving = episode.kind == STEP and episode.stage != _QUIET and episode.level / episode.size > _STILL_MOVING
    return episode.level if still_moving else episode.size


@kernel
def _strongest(episode: Record, changes: Record, threshold: float) -> tuple[float, int]:
    """The log of the best odds on any change, and the change that fits best among those that have much evidence."""
    odds, leader = 1.0, 0
    trust = np.exp(-episode.wariness[0]), np.exp(-episode.wariness[1]), np.exp(-episode.wariness[2])
    for i in range(len(changes)):
        own = (1 + changes[i].odds) * PRIOR[i] * trust[TERM[i]]
        if own > odds:
            odds, leader = own, i
    evidence = np.log(odds)
    if evidence > threshold - _PASSED:
        for i in range(len(changes)):
            if changes[i].run > changes[leader].run / 2 and changes[i].fit > changes[leader].fit:
                leader = i
    for term in range(3):
        episode.wariness[term] *= _FORGETTING
    return evidence, leader


@kernel
def _describe(episode: Record, changes: Record, leader: int) -> None:
    """Take the kind and the size from the leading change, if it is the best account of the episode so far."""
    term, change, size = TERM[leader], changes[leader], size_of(changes, leader)
    other = episode.kind == NONE or term != episode.term or abs(size) > 3 * abs(episode.size)
    if change.fit > episode.fit + (_BETTER if other else 0.0):
        if other and term == MEAN:  # a slight change took long to show, so it has already lasted
            episode.kind = STEP if abs(SIZE[leader]) <= 2 else _brief(size)
        elif other:
            episode.kind = AMPLITUDE_CHANGE if term == AMPLITUDE else PHASE_CHANGE
        elif term == MEAN and size * episode.size < 0:  # the way back from a change that had become normal
            return
        elif episode.kind == OUTBURST or episode.kind == FADING:  # their size does not fade with them
            size = size if abs(size) > abs(episode.size) else episode.size
        episode.term, episode.size, episode.fit, episode.run = term, size, change.fit, change.run


@kernel
def _accept(episode: Record, changes: Record, curves: Record, leader: int) -> None:
    term = TERM[leader]
    size = episode.offset if term == MEAN else size_of(changes, leader)
    if term == MEAN == episode.term and 0.85 < size / episode.size < 1.4:  # it is neither dying away nor still growing
        episode.kind = STEP
    for band in range(len(curves)):
        if curves[band].points > WARM_UP:
            accept_change(curves[band], term, size)


@kernel
def _settle(episode: Record, changes: Record, calm: int) -> None:
    episode.stage, episode.countdown = _SETTLING, calm
    _forget(changes)


@kernel
def _is_dying_away(episode: Record, curve: Record) -> bool:
    """Whether the mean has left the episode's peak and is not yet back. The rest of the way is then no new event."""
    moved, sigma = (curve.state[MEAN] - curve.former[MEAN]) * np.sign(episode.size), np.exp(curve.log_variance / 2)
    between = sigma < moved < min(0.85 * abs(episode.size), abs(episode.size) - 1.5 * sigma)
    return episode.term == MEAN and between and episode.age < _LONGEST_DECLINE


@kernel
def _conclude(episode: Record, changes: Record, curve: Record) -> None:
    """A change of the mean was a step if the star has stayed about where it went."""
    moved = curve.state[MEAN] - curve.former[MEAN]
    if episode.term == MEAN and not np.isnan(moved):
        episode.kind = STEP if moved / episode.size > 0.5 else _brief(episode.size)
        episode.size = moved if episode.kind == STEP else episode.size
    episode.stage = _QUIET
    episode.wariness[episode.term] += _WARINESS
    _forget(changes)


@kernel
def _forget(changes: Record) -> None:
    for i in range(len(changes)):
        changes[i].odds = changes[i].run = 0.0


@kernel
def _brief(size: float) -> int:
    return OUTBURST if size < 0 else FADING
