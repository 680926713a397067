"""Examines one star on all its bands together. The result depends on that star's points alone."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamer.curve import Floats
from streamer.method.diagnosis.folds import best_fold
from streamer.method.evidence.columns import KEPT_HARMONICS
from streamer.method.evidence.residuals import quantile, weights_of
from streamer.method.points import Points
from streamer.method.shortlist.changes import AMPLITUDE, KINDS, PHASE, Changes
from streamer.method.shortlist.dips import added_dips
from streamer.method.shortlist.fitting import PULSATING, Fit
from streamer.method.shortlist.oscillations import (
    Oscillation,
    is_radial,
    is_seasonal,
    is_sideband,
    own_peaks,
    strongest_modulation,
    strongest_wave,
    with_combinations,
)
from streamer.method.shortlist.record import MOST_BANDS, RECORD, band_code
from streamer.method.shortlist.signs import NOTABLE, Sign, beyond_noise, surprise_of, witnesses

_FEWEST_POINTS = 15  # to look for changes in time
_MOST_OSCILLATIONS = 3
_NEGLIGIBLE = 0.005  # of a star's own variation: residuals this small can hold no wave that matters
_EXCESS, _LARGE = 2.0, 0.1  # scatter over the quoted error and over the star's variation, for the wide search
_UNDERSTATED = 1.3  # scatter over the quoted error, up to which nothing large is hidden in it
_LOST = 1.0  # scatter over the fold's variation, from which the points are searched as if they had no period
_SLOW = 0.02  # cycles a day. A wave as slow, or as near to one, two or three, is a change of the mean.
_PERIODIC = -math.log(2e-4)  # the surprise of a fold that is surely no chance
_PERSISTS = 3 * NOTABLE  # the χ² of a wave at a known frequency that chance gives once in a thousand
_ROUGH = 0.7  # discounts a likelihood ratio that rests on clipped scatters, which are noisy themselves


def examine(points: Points, bands: Sequence[str]) -> Any:
    """One `RECORD` for the star whose curves are `points`, in the bands named."""
    return Examination(points, bands).record


class Examination:
    """`record` is the result. `fit` and `changes` hold the points and what was found in them, for plots."""

    def __init__(self, points: Points, bands: Sequence[str]) -> None:
        errors = [quantile(points.err[points.span(band)], 0.5) for band in range(len(points))]
        self.order = _best_first(points, errors)
        lead = self.order[0]
        self.timed = bool(points.timed[lead])
        self.points = points = points if self.order == list(range(len(points))) else points.take(self.order)
        errors = [errors[band] for band in self.order]
        self._errors = np.array(errors) * points.has_errors
        quoted = np.concatenate([weights_of(points.err[points.span(i)], error) for i, error in enumerate(errors)])
        relative = np.array(errors) / errors[0] if points.has_errors.all() else np.ones(len(errors))
        time = points.time - points.time.min()
        self.fit = fit = Fit(points.offsets, time, points.mag, quoted, relative, 1 / float(points.cycle[0]))
        self.record = record = np.zeros((), RECORD)
        record["period"], record["span"] = points.period[0], fit.span * self.timed
        self._plain_scatter, self._plain_amplitude = fit.scatter, fit.amplitude[0]
        self._hints: list[float] = []  # frequencies that may be the true one
        self.followed = self.timed and len(time) >= _FEWEST_POINTS and fit.span * fit.frequency > 2  # in time
        if self.followed:
            self._look_in_time()
        else:
            record["dips"] = added_dips(fit, timed=False).sign
        self._note_periodicity()
        self._note_curves([bands[band] for band in self.order])

    def _look_in_time(self) -> None:
        fit, record = self.fit, self.record
        self.changes = changes = Changes(fit, excess=fit.scatter[0] > _UNDERSTATED * self._errors[0])
        changes.follow()
        dips, dipping, recurrence = added_dips(fit, timed=True)
        if dips.surprise > 2 * NOTABLE:  # or their harmonics would pass for modes
            fit.extra += np.where(dipping, fit.residual, 0)
            fit.refit()
        if self._prewhiten():
            if dips.surprise <= 2 * NOTABLE:
                dips, _, recurrence = added_dips(fit, timed=True)
            changes.follow()
        record["dips"], record["recurrence"] = dips, recurrence
        for part in ("size", "least"):
            record["mode"][part] /= fit.amplitude[0]
        if dips.surprise > 2 * NOTABLE and dips.period and (other := float(record["mode"]["period"])):
            harmonic = max(dips.period, other) / min(dips.period, other)
            if abs(harmonic / round(harmonic) - 1) < 0.002:  # the shallow parts of the same eclipses
                record["mode"], record["third_period"] = Sign(), 0
        for kind, name in enumerate(KINDS):
            record[name] = _stronger(Sign(*record[name].item()), changes.sign(kind))
        self._note_period_rate()
        self._note_refold()

    def _prewhiten(self) -> bool:
        """Take out waves and a modulation, the most significant first, and say whether there were any."""
        fit, modulated = self.fit, False
        if fit.scatter[0] < _NEGLIGIBLE * fit.amplitude[0]:
            return False
        for taken in range(_MOST_OSCILLATIONS):
            wide = not taken and fit.scatter[0] > max(_EXCESS * self._errors[0], _LARGE * fit.amplitude[0])
            wave = strongest_wave(fit, wide)
            modulation, followed = (Oscillation(), ()) if modulated else self._modulation()
            beside = wave.surprise > 0 and is_sideband(fit, wave)
            if wave.surprise > 0:
                self._hints.append(wave.frequency)
            if modulation.surprise > max(wave.surprise - 5 * beside, 0):
                modulated, best, pattern = True, modulation, self._note_modulation(modulation)
            elif wave.surprise > 0:
                best, pattern = wave, self._note_wave(wave, beside)
            else:
                return taken > 0
            if best.surprise <= NOTABLE:
                return taken > 0
            if best is modulation:
                self.changes.put_back(*followed)
            fit.extra += pattern
            fit.refit()
        return True

    def _modulation(self) -> tuple[Oscillation, Sequence[int]]:
        """A broken line follows a modulation of a few cycles, so that is put back before a sinusoid is tried.

        Also gives the kinds of change whose lines the sinusoid is to replace.
        """
        fit, changes, kinds = self.fit, self.changes, (AMPLITUDE, PHASE)
        if changes.found[AMPLITUDE].surprise > NOTABLE:
            slow = changes.taken(AMPLITUDE) + changes.taken(PHASE)
            found = strongest_modulation(fit, (fit.clipped + slow).astype(np.float32))
            # Seasons alias any slow change to about a year, so such a sinusoid must do better than the lines.
            enough = 1.05 if is_seasonal(fit, found.frequency) else 0.75
            if found.surprise > 0 and fit.size_of(found.pattern) > enough * fit.size_of(slow):
                return found, kinds
        return strongest_modulation(fit, fit.clipped), ()

    def _sign_of(self, found: Oscillation, size: float) -> Sign:
        least = beyond_noise(size, found.chi_squared, found.chance)
        seen = witnesses(self.fit, found.pattern, self.fit.clipped - found.pattern)
        return Sign(found.surprise, size, least, 1 / found.frequency, *seen)

    def _note_modulation(self, found: Oscillation) -> Floats:
        fit, terms = self.fit, found.coefficients
        self.record["modulation"] = self._sign_of(found, fit.size_of(found.pattern) / fit.amplitude[0])
        self.record["swing"] = math.hypot(*terms[:2]), math.hypot(*terms[2:]) / (2 * np.pi)
        return found.pattern

    def _note_wave(self, wave: Oscillation, beside: bool) -> Floats:
        fit, record = self.fit, self.record
        size, day = fit.size_of(wave.pattern), round(wave.frequency)
        if day <= 3 and abs(wave.frequency - day) < (0.75 * _SLOW if day else min(_SLOW, fit.frequency / 8)):
            sign = self._sign_of(wave, size)._replace(period=0.0 if day else 1 / wave.frequency)
            record["mean"] = _stronger(Sign(*record["mean"].item()), sign)
        elif beside:
            pass  # what a modulation or a change of period left behind
        elif not record["mode"]["period"]:
            record["mode"] = self._sign_of(wave, size)  # in magnitudes, until the star's own amplitude is known
            return with_combinations(fit, wave) if wave.surprise > 4 * NOTABLE else wave.pattern
        elif wave.surprise > 2 * NOTABLE and not record["third_period"]:
            # Two modes raise their sums and differences, and one that drifts raises its own neighbours.
            sums = np.add.outer(np.arange(-3, 4) * fit.frequency, np.arange(1, 3) / record["mode"]["period"])
            record["third_period"] = (np.abs(np.abs(sums) - wave.frequency).min() > _SLOW / 2) / wave.frequency
        return wave.pattern

    def _note_period_rate(self) -> None:
        change = self.changes.found[PHASE]
        if change.surprise > NOTABLE:
            time = self.fit.time / self.fit.span - 0.5
            bent, bend = self.changes.without_slip(change.course)[0], self.changes.without_slip(time**2)[0]
            curvature = float(bend @ bent) / float(bend @ bend + 1e-30)
            if curvature**2 * (bend @ bend) > 0.85 * (bent @ bent):
                self.record["period_rate"] = -curvature / (np.pi * (self.fit.span * self.fit.frequency) ** 2)

    def _note_periodicity(self) -> None:
        fit, n = self.fit, int(self.fit.offsets[1])
        explained = float((fit.weight * fit.value) @ fit.value)
        terms = len(fit.time) - fit.freedom - len(fit.errors)
        periodic = surprise_of(fit.freedom * math.log1p(explained / fit.freedom), max(terms, 1))
        scatter, amplitude = float(fit.scatter[0]), float(fit.amplitude[0])
        # Only a fold that chance could give is doubted, and then as far as the star's variation is bounded.
        most = amplitude + 2 * scatter / math.sqrt(n)
        doubted = periodic < _PERIODIC or amplitude < scatter / 2
        mode = Sign(*self.record["mode"].item())
        if mode.surprise > 3 * NOTABLE and is_radial(1 / (mode.period * fit.frequency)):
            doubted = periodic < NOTABLE  # a stronger mode stands just where the given one would have it
        self.record["aperiodic"] = Sign(100.0 * doubted, scatter / amplitude, scatter / most, 0.0, 1)

    def _note_refold(self) -> None:
        """Another period is right if it alone leaves as little as the given one does with all that was added to it."""
        fit, record = self.fit, self.record
        plain, counts = self._plain_scatter, fit.counts
        if plain[0] < 0.12 * fit.amplitude[0] and plain[0] < 1.25 * fit.scatter[0]:
            return
        lead = self.points.span(0)
        hints = self._hints + (own_peaks(fit) if plain[0] > _LOST * self._plain_amplitude else [])
        found = best_fold(fit.time[lead], fit.mag[lead], fit.quoted[lead], fit.frequency, True, hints)
        if found is None or found.cause in ("given", "fraction"):
            return
        other = fit.at(found.frequency)
        if found.cause == "unrelated" and other.term(other.wave(fit.frequency) * other.scale).chi_squared > _PERSISTS:
            return  # the given period is that of the weaker of two modes
        gain = float(counts @ np.log(plain / other.scatter))  # the log likelihood ratio
        loss = float(counts @ np.log(other.scatter / fit.scatter))
        if gain > 0 and (loss < max(8.0, 0.25 * gain)):
            size = math.sqrt(math.expm1(2 * gain / counts.sum()))
            bits = int((1 << np.arange(len(counts))) @ (counts * np.log(plain / other.scatter) > min(4.5, gain / 7)))
            surprise = _ROUGH * gain / other.redundancy - found.looks
            record["refold"] = Sign(max(surprise, 0), size, size, 1 / found.frequency, bits)
            record["explained"] = 1 - found.given_misfit, 1 - found.misfit
            record["one_wave"] = other.shares[0] > PULSATING

    def _note_curves(self, bands: Sequence[str]) -> None:
        fit, record = self.fit, self.record
        kept = record["bands"][: len(bands)]
        kept["name"], kept["points"] = [band_code(band) for band in bands], fit.counts
        kept["mean"], kept["amplitude"], kept["scatter"] = fit.mean, fit.amplitude, fit.scatter
        kept["error"] = self._errors
        record["harmonics"] = fit.series[1 : 2 * KEPT_HARMONICS + 1] / (math.sqrt(2) * fit.amplitude[0])
        phase = np.sort(fit.turns[: fit.offsets[1]] % 1)
        gaps = np.concatenate([phase[1:], phase[:1] + 1]) - phase
        unseen = float((np.maximum(gaps - 0.05, 0) ** 2).sum())
        record["shape_noise"] = min((fit.scatter[0] / fit.amplitude[0]) ** 2 / len(phase) + unseen / 4, 1.0)


def _best_first(points: Points, errors: Sequence[float]) -> list[int]:
    """The bands to use. Phases tell no time, so a folded curve is left out beside one that has times."""
    usable = np.flatnonzero(points.timed if points.timed.any() else ~points.timed).tolist()
    worth = points.counts**2 / (np.array(errors) if points.has_errors[usable].all() else 1.0)
    return sorted(usable, key=lambda band: -worth[band])[:MOST_BANDS]


def _stronger(one: Sign, other: Sign) -> Sign:
    return max(one, other, key=lambda sign: (sign.least, sign.surprise))
