"""What the steady curve of a binary says of its orbit and its stars."""

import math

import numpy as np

from streamer.method.findings import plots
from streamer.method.findings.eclipses import DETACHED, eclipses_of, measured
from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.phenomenon import Phenomenon, Rarity
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.findings.wording import said
from streamer.method.fit.dips import Dip
from streamer.method.fit.family import Family
from streamer.method.fit.form import NARROW
from streamer.method.fit.noise import surprise_of
from streamer.method.fit.star_fit import StarFit

_PLACES, _A_NIGHT = (
    5.0,
    2.0,
)  # surprises: of the places where a secondary was sought, and of one night that bears it out
_UNLIKE = 0.12  # in the logarithm: by so much limb darkening and tides part the widths of a round orbit's eclipses


class EccentricOrbit(Phenomenon):
    name = "eccentric_orbit"
    reason = "odd_shape"
    families = ("binary",)
    rarity = Rarity(0.002, share=0.9, by_period=True)
    size_name = "least_eccentricity"

    def observe(self, fit: StarFit) -> Detection | None:
        if len(found := eclipses_of(fit)) < 2 or max(eclipse.width.value for eclipse in found) > DETACHED:
            return None
        (first, _, narrow), (second, depth, wide) = found
        phase = Figure((second.value - first.value) % 1, math.hypot(first.error, second.error))
        stretch = Figure(
            math.log(wide.value / narrow.value), math.hypot(wide.error / wide.value, narrow.error / narrow.value)
        )
        offset, unlike = ((phase.value - 0.5) / phase.error) ** 2, stretch.value**2 / (stretch.error**2 + _UNLIKE**2)
        surprise = max(
            surprise_of(offset, 1.0),
            surprise_of(offset + unlike * (max(wide.value, narrow.value) < DETACHED / 2), 2.0),
        )
        inside = np.abs(Dip(0.0, second.value, wide.value, 0.0).apart(fit.phase)) < 0.6
        dipping = fit.star.nights @ (inside * np.sign(fit.wave + fit.residual - fit.wave[inside].max() / 3))
        surprise = min(
            surprise, surprise_of((depth.value / depth.error) ** 2, 1.0) - _PLACES, _A_NIGHT * dipping - _PLACES
        )
        if surprise < 3:
            return None
        along = Figure(_along_the_sky(phase.value), math.pi / 2 * phase.error)
        figures = {
            "secondary_phase": phase,
            "e_cos_omega": along,
            self.size_name: Figure(abs(along.value), along.error),
        }
        toward = Figure(math.tanh(stretch.value / 2), math.hypot(stretch.error, _UNLIKE) / 2)  # e sin ω
        size = figures[self.size_name]
        if toward.error < 0.1:
            along = figures["e_cos_omega"] = along.times(math.sqrt(1 - toward.value**2))
            whole = math.hypot(along.value, toward.value)
            error = math.hypot(along.value * along.error, (abs(toward.value) + toward.error) * toward.error) / (
                whole + 1e-9
            )
            figures["eccentricity"] = Figure(whole, min(error, toward.error))
            size = max(size, figures["eccentricity"], key=lambda each: each.value - 3 * each.error)
        return Detection(self.name, surprise, size, figures)

    def trifle(self, family: Family, period: float) -> float:
        """Tides make short orbits round, so eccentricity is remarkable at a day and common at twenty."""
        return self.rarity.trifle * float(np.nan_to_num(np.clip(period / 2, 1, 8), nan=2)) ** 2

    def sentence(self, found: Detection, star: Record) -> str:
        figures = found.figures
        whole = f", and their widths give e = {said(figures['eccentricity'])}" if "eccentricity" in figures else ""
        return (
            f"Its secondary eclipse is at phase {said(figures['secondary_phase'])}, so its orbit is likely eccentric: "
            f"the eclipses' times give e cos ω = {said(figures['e_cos_omega'])}{whole}"
        )


def _along_the_sky(phase: float) -> float:
    """e cos ω of an orbit that is seen along its minor axis, by Kepler's equation."""
    anomaly = math.pi
    for _ in range(12):
        anomaly -= (anomaly - math.sin(anomaly) - 2 * math.pi * phase) / (1 - math.cos(anomaly))
    return -math.cos(anomaly / 2)


class UnequalMaxima(Phenomenon):
    """The O'Connell effect."""

    name = "unequal_maxima"
    reason = "odd_shape"
    families = ("binary",)
    rarity = Rarity(0.035, 0.35, share=0.9, by_period=True)

    def observe(self, fit: StarFit) -> Detection | None:
        if not fit.form.dips or (len(fit.form.dips) < 2 and fit.form.dips[0].width > NARROW):
            return None
        first, second = fit.wave_at(fit.form.dips[0].centre + np.array([0.25, 0.75])).tolist()
        if abs(first - second) < self.rarity.trifle / 4:
            return None
        means = []
        for quadrature in (0.25, 0.75):
            weight = fit.weight * (
                np.abs(Dip(0.0, fit.form.dips[0].centre + quadrature, 0.07, 0.0).apart(fit.phase)) < 1
            )
            if (total := float(weight.sum())) == 0 or fit.star.nights @ (weight > 0) < 4:
                return None
            means.append(
                Figure(float(weight @ (fit.wave + fit.residual)) / total, math.sqrt(1.5 * fit.noise.weather / total))
            )
        if any(dip.cycles_from(fit.form.dips[0]) < 0.42 for dip in fit.form.dips[1:]):
            return None  # the secondary eclipse may lie on a maximum
        difference = Figure(means[1].value - means[0].value, math.hypot(means[0].error, means[1].error))
        if (surprise := surprise_of((difference.value / difference.error) ** 2, 1.0)) < 3:
            return None
        size = Figure(abs(difference.value), difference.error)
        return Detection(self.name, surprise, size, {"o_connell_mag": difference})

    def sentence(self, found: Detection, star: Record) -> str:
        way = "brighter" if found.figures["o_connell_mag"].value > 0 else "fainter"
        return (
            f"Its maximum after the primary eclipse is {said(found.size, 'mag')} {way} than the other (the O'Connell "
            "effect), likely from a lasting spot or a stream of gas"
        )


class Heartbeat(Phenomenon):
    name = "heartbeat"
    reason = "odd_shape"
    families = ("binary",)
    rarity = Rarity(0.003, share=0.9)
    size_name = "heartbeat_mag"
    known_as = r"\bHB\b|HEARTBEAT"

    def observe(self, fit: StarFit) -> Detection | None:
        """Only an eccentric orbit has a periastron, so two eclipses half a cycle apart rule it out."""
        if not fit.form.bump or not (bump := measured(fit, fit.form.bump, sign=-1.0)):
            return None
        found, height = eclipses_of(fit), bump.depth
        if len(found) == 2 and abs((found[1].phase.value - found[0].phase.value) % 1 - 0.5) < 0.02:
            return None
        phase = Figure((bump.phase.value - (found[0].phase.value if found else 0.0)) % 1, bump.phase.error)
        figures = {self.size_name: height, "heartbeat_phase": phase, "heartbeat_width": bump.width}
        return Detection(self.name, surprise_of((height.value / height.error) ** 2, 1.0) - 6, height, figures)

    def sentence(self, found: Detection, star: Record) -> str:
        height, phase = said(found.size, "mag"), said(found.figures["heartbeat_phase"])
        return f"It brightens briefly by {height} at phase {phase}, likely as tides distort its stars at periastron"

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.residuals(fit)]
