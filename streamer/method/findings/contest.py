"""Rival explanations of a star are fitted, the winner is kept, and the rest try again on what it leaves."""

from collections.abc import Iterator
from typing import NamedTuple

from streamer.method.findings.catalog import CHANGES, PHENOMENA
from streamer.method.findings.effect import Effect
from streamer.method.findings.record import Detection
from streamer.method.findings.residuals import Residuals
from streamer.method.fit.noise import Test
from streamer.method.fit.star_fit import StarFit

REAL = 5.5  # the surprise from which a term joins the model

_PROMISING, _WORTH_NOTING = 3.0, 2.0  # surprises: of a score test, and of a term that does not join
_MOST_TERMS, _MOST_RIVALS = 4, 5
_CLOSE = 3.0  # in merit: odds of twenty to one do not settle a period
_BEHIND = 0.4  # a term whose score test promises less than this share of the best one's is not fitted


class Entrant(NamedTuple):
    """A fit with one more term than the last, and how it fared against that."""

    fit: StarFit
    test: Test


class Outcome(NamedTuple):
    """`fit` has the winners' terms. `rivals` are the entrants that lost to the first, or that were not real."""

    fit: StarFit
    surprises: list[float]  # of each winner
    charge: float  # what the winners' terms and looks cost, in the units of `StarFit.cost`
    rivals: list[Entrant]
    merit: float = 0.0  # of the first winner


def contest(residuals: Residuals) -> Outcome:
    """Begin with the residuals of the plain star."""
    fit, surprises, charge, rivals, merit = residuals.fit, list[float](), 0.0, list[Entrant](), 0.0
    while len(surprises) < _MOST_TERMS:
        entrants = sorted(_entrants(residuals), key=lambda entrant: -entrant.test.merit)
        winner = next((each for each in entrants if each.test.surprise > REAL and _holds(each.fit)), None)
        if not surprises:
            rivals, merit = [each for each in entrants if each is not winner], winner.test.merit if winner else 0.0
        if not winner:
            break
        whole = winner.fit.grown() if winner.fit.terms[-1].frequency else winner.fit
        charge += 2 * whole.terms[-1].looks + 4 * whole.terms[-1].count
        fit = whole.reformed(weather=True).tuned()
        surprises.append(winner.test.surprise)
        residuals = Residuals(fit)
    return Outcome(fit, surprises, charge, rivals, merit)


def detections(outcome: Outcome) -> list[Detection]:
    """Of the winners that the later ones have left standing; or else of the best entrant, weak as it is."""
    fit, found = outcome.fit, []
    first = len(fit.terms) - len(outcome.surprises)
    for index, surprise in enumerate(outcome.surprises, first):
        if index < len(fit.terms) - 1:
            surprise = _tested(fit.minus(index), fit, index).surprise
        if surprise > _WORTH_NOTING and (
            each := PHENOMENA[fit.terms[index].name].measure(Effect(fit, index, surprise))
        ):
            found.append(each)
    if found and outcome.surprises and (rival := _close_rival(outcome)) and "second_period" in found[0].figures:
        found[0].figures["rival_period"] = Effect(rival, len(rival.terms) - 1).period
    if not outcome.surprises and outcome.rivals and outcome.rivals[0].test.surprise > _WORTH_NOTING:
        found += filter(None, [measured(outcome.rivals[0])])
    return found


def _close_rival(outcome: Outcome) -> StarFit | None:
    """The first winner's kind of term at another period, such as an alias, if that fits nearly as well."""
    winner = outcome.fit.terms[-len(outcome.surprises)]
    for fit, test in outcome.rivals:
        term = fit.terms[-1]
        alike = PHENOMENA[term.name].reason == PHENOMENA[winner.name].reason and term.frequency and winner.frequency
        if alike and abs(term.frequency - winner.frequency) * fit.star.span > 1 and test.merit > outcome.merit - _CLOSE:
            return fit
    return None


def measured(entrant: Entrant) -> Detection | None:
    fit = entrant.fit
    return PHENOMENA[fit.terms[-1].name].measure(Effect(fit, len(fit.terms) - 1, entrant.test.surprise))


def _holds(fit: StarFit) -> bool:
    return measured(Entrant(fit, Test(0.0, 0.0))) is not None


def _entrants(residuals: Residuals) -> Iterator[Entrant]:
    fit, proposals = residuals.fit, []
    taken = {term.name for term in fit.terms}
    for phenomenon in CHANGES:
        if fit.family in (phenomenon.families or (fit.family,)) and (
            phenomenon.repeats or phenomenon.name not in taken
        ):
            own = sorted(phenomenon.propose(residuals), key=lambda proposal: -proposal.promise)
            proposals += own[:3]
    proposals.sort(key=lambda proposal: -proposal.promise)
    for proposal in proposals[:_MOST_RIVALS]:
        if proposal.promise > max(_PROMISING, _BEHIND * proposals[0].promise):
            better = proposal.make()
            yield Entrant(better, _tested(fit, better, -1))


def _tested(without: StarFit, fit: StarFit, index: int) -> Test:
    term = fit.terms[index]
    pattern = without.residual - fit.residual
    return fit.noise.test(
        without.noise, without.cost - fit.cost, pattern, term.count, term.looks, periodic=bool(term.frequency)
    )
