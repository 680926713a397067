"""The period and class of one star: what was given is kept, and the rest is found."""

from collections.abc import Sequence
from functools import reduce

from streamer.curve import Curve
from streamer.engine.search.joining import period_in, photometry_of
from streamer.engine.search.knowledge import Knowledge
from streamer.engine.search.labels import Labels
from streamer.errors import Unusable
from streamer.method.periods.descriptions import describe
from streamer.method.periods.search import find_period
from streamer.settings import Settings
from streamer.vocabulary import NO_CONVINCING_PERIOD, UNCLASSIFIED


def complete(curves: Sequence[Curve], knowledge: Knowledge, settings: Settings, found: Labels | None = None) -> Labels:
    """Find what none of a star's curves says. Raises `Unusable`, also if the star has no convincing period.

    The period of `found`, the result of an earlier search, spares another.
    """
    labels = reduce(Labels.given_in, curves, Labels())
    needs_period = labels.period is None and any(curve.lacks_period for curve in curves)
    if labels.var_class and not needs_period:
        return labels
    star = photometry_of(curves, settings.min_points)
    if needs_period and found and found.period_confidence is not None:
        labels = labels._replace(period=found.period, period_confidence=found.period_confidence)
    elif needs_period:
        shortest, longest = settings.min_period, settings.max_period
        solution = find_period(star, shortest, longest, knowledge.templates, labels.var_class, settings.corrections)
        if not solution:
            detail = f"no period from {shortest:g} to {longest:g} days stands out in {len(star.time):,} points"
            raise Unusable(NO_CONVINCING_PERIOD, f"{detail} over {star.span:,.0f} days")
        confidence = round(solution.confidence * knowledge.agreement, 4)
        labels = labels._replace(period=solution.period, period_confidence=confidence)
    if labels.var_class:
        return labels
    if not (classifier := knowledge.classifier):
        return labels._replace(var_class=UNCLASSIFIED, class_confidence=0.0)
    description = describe(star, labels.period or period_in(curves), settings.corrections)
    var_class, confidence = classifier.classify(description)
    return labels._replace(var_class=var_class, class_confidence=round(confidence, 4))
