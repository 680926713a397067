"""The phenomena that came near to being among a star's findings, and why each is not."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamer.method.findings.contest import REAL, measured
from streamer.method.findings.examination import Examination
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.reference.class_reference import Judgement
from streamer.method.reference.finding import findings_of
from streamer.method.reference.oddities import NOTABLE, Judged
from streamer.method.reference.survey import SurveyEffects

_NEAR = math.log(1000)  # in merit, behind the winner


class Rival(NamedTuple):
    """A phenomenon that is no finding. `explanation` says what was measured, and why it does not count."""

    phenomenon: str
    explanation: str


def rivals_of(
    examination: Examination, star: Record, found: Sequence[Detection], effects: SurveyEffects | None, limit: float
) -> Iterator[Rival]:
    """What the model holds that is no finding, and then what nearly beat its first term."""
    outcome, told = examination.outcome, list(found)
    near = [(each, "") for each in star.detections if each.phenomenon != "another_period"]
    for entrant in outcome.rivals if outcome.winners else ():
        behind = outcome.merit - entrant.test.merit
        if behind < _NEAR and entrant.test.surprise > REAL and (each := measured(entrant)):
            near.append((each, f"fits {math.exp(behind):.0f} times less well" if behind > 0.7 else "fits as well"))
    for each, why in near:
        if each.surprise > NOTABLE and not any(_same(each, other, star.span) for other in told):
            told.append(each)
            if not why and effects and effects.explains(each) and each.sky:
                why = f"is likely the doing of the {each.sky.name}"
            why = why or ("could be noise" if each.surprise < limit else "is slight for such a star")
            [worded] = findings_of(star, Judgement(0.0, 0.0, [Judged(each, 0.0)], class_size=1), examination.star.bands)
            measure = worded.explanation.split(", likely")[0].split(", so ")[0].split(";")[0].rstrip(".")
            yield Rival(each.phenomenon, f"{measure}, but that {why}.")


def _same(one: Detection, other: Detection, span: float) -> bool:
    periods = [each.figures.get("second_period", Figure(1.0, 0.0)).value for each in (one, other)]
    return one.phenomenon == other.phenomenon and abs(1 / periods[0] - 1 / periods[1]) * span < 0.5
