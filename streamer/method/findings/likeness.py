"""The phenomena that only a star's class can show. `reference.class_reference` measures them."""

from streamer.method.findings import plots
from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.phenomenon import Phenomenon, Rarity
from streamer.method.findings.record import Detection, Record
from streamer.method.findings.wording import percent, said
from streamer.method.fit.star_fit import StarFit


class UnusualShape(Phenomenon):
    name = "unusual_shape"
    vague = True
    reason = "odd_shape"
    rarity = Rarity(0.16, 0.35)
    size_name = "shape_distance"

    def sentence(self, found: Detection, star: Record) -> str:
        ratios = f"R21 {said(found.figures['r21'])}, R31 {said(found.figures['r31'])}"
        return f"Its shape ({ratios}) is {percent(found.size)} away from the nearest in {found.reading}"


class AnotherClass(Phenomenon):
    name = "another_class"
    reason = "wrong_class"
    rarity = Rarity(0.1, 0.35, by_period=True)
    size_name = "shape_distance"

    def sentence(self, found: Detection, star: Record) -> str:
        return f"Its curve is unusual for its class and ordinary for {found.reading}, to which it likely belongs"


class AddedLight(Phenomenon):
    name = "added_light"
    reason = "blend"
    rarity = Rarity(1.0)
    known_as = r"BLEND"

    def sentence(self, found: Detection, star: Record) -> str:
        brighter, factor = said(found.figures["brighter_mag"], "mag"), said(found.figures["dilution"])
        return (
            f"It is {brighter} brighter than stars of its period and shape, and its amplitude is {factor} times "
            "smaller, likely as another star's light is added"
        )


class OddBandRatio(Phenomenon):
    name = "odd_band_ratio"
    reason = "blend"
    rarity = Rarity(0.08, 0.5, by_period=True)
    known_as = r"BLEND"

    def sentence(self, found: Detection, star: Record) -> str:
        ratio, usual = said(found.figures["band_ratio"]), said(found.figures["usual_band_ratio"])
        return (
            f"The ratio of its amplitudes in {{bands}} is {ratio}, against {usual} in its class, likely as a "
            "star of another colour is added"
        )


class UnexplainedScatter(Phenomenon):
    name = "unexplained_scatter"
    vague = True
    reason = "excess_scatter"
    rarity = Rarity(1.0, 0.3, by_period=True)

    def sentence(self, found: Detection, star: Record) -> str:
        scatter, ratio = said(found.figures["scatter_mag"], "mag"), said(found.figures["scatter_ratio"])
        return f"It scatters by {scatter}, {ratio} times as much as stars as bright, in no known pattern"

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.residuals(fit), plots.periodogram(fit)] if fit.star.timed else []


class UnknownClass(Phenomenon):
    name = "unknown_class"
    reason = "unknown"
    rarity = Rarity(1.0)

    def sentence(self, found: Detection, star: Record) -> str:
        variation = said(found.figures["variation_mag"], "mag")
        return f"It varies by {variation} rms, unlike every known class in period, shape, size or colour"


class OneBandOnly(Phenomenon):
    """Any change that one band shows and another should have shown, and does not. It keeps that change's sentence."""

    name = "one_band_only"
    reason = "artefact"
    rarity = Rarity(1.0)

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.residuals(fit, effect)]
