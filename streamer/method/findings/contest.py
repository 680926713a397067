"""Rival explanations of a star are fitted, the winner is kept, and the rest try again on what it leaves."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from streamer.method.findings.catalog import CHANGES, PHENOMENA
from streamer.method.findings.effect import Effect
from streamer.method.findings.period import periodicity
from streamer.method.findings.phenomenon import Phenomenon, Proposal
from streamer.method.findings.record import Detection
from streamer.method.findings.residuals import Residuals
from streamer.method.fit.noise import Test
from streamer.method.fit.solver import LEVEL
from streamer.method.fit.star_fit import StarFit

REAL = 5.5  # the surprise from which a term joins the model

_PROMISING, _WORTH_NOTING = 3.0, 2.0  # surprises: of a score test, and of a term that does not join
_MOST_TERMS, _MOST_RIVALS = 4, 6
_CLOSE = 3.0  # in merit: odds of twenty to one do not settle a period
_SLIGHT = 0.2  # about the share by which the variance of the noise falls
_BEHIND = 0.5  # a term whose score test promises less than this share of the best one's is not fitted


class Entrant(NamedTuple):
    """A fit with one more term than the last, and how it fared against that."""

    fit: StarFit
    test: Test


class Outcome(NamedTuple):
    """`fit` has the winners' terms. `rivals` are the entrants that lost to the first, or that were not real."""

    fit: StarFit
    winners: list[Detection]  # each as it was measured when it won
    charge: float  # what the winners' terms and looks cost, in the units of `StarFit.cost`
    rivals: list[Entrant]
    merit: float = 0.0  # of the first winner


def contest(residuals: Residuals) -> Outcome:
    """Begin with the residuals of the plain star."""
    outcome, sought = Outcome(residuals.fit, [], 0.0, []), list(CHANGES)
    while len(outcome.winners) < _MOST_TERMS:
        if len(outcome.winners) > 1 and periodicity(outcome.fit) < REAL:
            break  # there is still no fold, so further terms would only follow a star that wanders
        proposals = _proposals(residuals, sought)
        entrants = _without_aliases(list(_entrants(residuals.fit, proposals)))
        entrants.sort(key=lambda entrant: -entrant.test.merit)
        winner, whole, found = next(_finished(entrants), (None, None, None))
        if not outcome.winners:
            rivals = [each for each in entrants if each is not winner]
            outcome = outcome._replace(rivals=rivals, merit=winner.test.merit if winner else 0.0)
        if not (winner and whole and found):
            break
        if rival := _close_rival(winner, entrants):
            found.figures["rival_period"] = Effect(rival, len(rival.terms) - 1).period
        # A winner that leaves the scatter and the weather much as they were uncovers nothing new.
        before, after = float(residuals.fit.share.sum()), float(whole.share.sum())
        change = (residuals.fit.cost - winner.fit.cost + abs(after - before)) / before
        sought = list(proposals if change < _SLIGHT else CHANGES)
        charge = outcome.charge + 2 * whole.terms[-1].looks + 4 * whole.terms[-1].count
        outcome, residuals = (
            outcome._replace(fit=whole, winners=[*outcome.winners, found], charge=charge),
            Residuals(whole),
        )
    return outcome


def _without_aliases(entrants: list[Entrant]) -> list[Entrant]:
    """Rival waves lose merit by how much worse they follow the points within visits than the best of them does."""
    waves = [each for each in entrants if each.fit.terms[-1].frequency and each.fit.terms[-1].roles[0] == LEVEL]
    if len(waves) < 2:
        return entrants
    merits = [test.merit + fit.noise.within_visits(fit.pattern(-1)) / 2 for fit, test in waves]
    offset = max(merits) - max(test.merit for _, test in waves)
    ranked = [
        Entrant(fit, test._replace(merit=merit - offset)) for (fit, test), merit in zip(waves, merits, strict=True)
    ]
    return ranked + [each for each in entrants if each not in waves]


def _finished(entrants: Sequence[Entrant]) -> Iterator[tuple[Entrant, StarFit, Detection]]:
    """Those that are real, each with all the columns that it can use and the knots and weather that then hold."""
    for entrant in entrants:
        if entrant.test.surprise > REAL:
            whole = entrant.fit.grown() if entrant.fit.terms[-1].frequency else entrant.fit
            whole = whole.reformed(weather=True).tuned()
            steady = whole.frequency > whole.nominal / 2  # over few cycles, an O−C could stop the wave or reverse it
            if steady and (found := measured(Entrant(whole, entrant.test))):
                yield entrant, whole, found


def detections(outcome: Outcome) -> list[Detection]:
    """Of the winners that the later ones have left standing; or else of the best entrant, weak as it is."""
    fit, found = outcome.fit, list[Detection]()
    if not outcome.winners:
        weak = [each for each in outcome.rivals[:1] if each.test.surprise > _WORTH_NOTING]
        return [each for each in map(measured, weak) if each]
    for index, won in enumerate(outcome.winners[:-1], len(fit.terms) - len(outcome.winners)):
        surprise = _tested(fit.minus(index), fit, index).surprise
        if surprise > _WORTH_NOTING and (now := PHENOMENA[fit.terms[index].name].measure(Effect(fit, index, surprise))):
            now.figures.update({name: each for name, each in won.figures.items() if name == "rival_period"})
            found.append(now)
    return [*found, outcome.winners[-1]]


def _close_rival(winner: Entrant, entrants: Sequence[Entrant]) -> StarFit | None:
    """The winner's kind of term at another period, such as an alias, if that fits nearly as well."""
    won, merit = winner.fit.terms[-1], winner.test.merit
    share = 0.85 if PHENOMENA[won.name].repeats else 0.95  # a wave may wander, so its better fit says less
    for fit, test in entrants:
        term = fit.terms[-1]
        alike = PHENOMENA[term.name].reason == PHENOMENA[won.name].reason and term.frequency and won.frequency
        apart = abs(term.frequency - won.frequency) * fit.star.span > 1
        if alike and apart and test.merit > min(merit - _CLOSE, share * merit):
            return fit
    return None


def measured(entrant: Entrant) -> Detection | None:
    fit = entrant.fit
    return PHENOMENA[fit.terms[-1].name].measure(Effect(fit, len(fit.terms) - 1, entrant.test.surprise))


def _proposals(residuals: Residuals, sought: Sequence[Phenomenon]) -> dict[Phenomenon, list[Proposal]]:
    """The best few of each phenomenon that has any that promise."""
    fit, proposals = residuals.fit, {}
    family, taken = fit.family, {term.name for term in fit.terms}
    for each in sought:
        possible = family in (each.families or (family,)) and (each.repeats or each.name not in taken)
        if possible and (own := [proposal for proposal in each.propose(residuals) if proposal.promise > _PROMISING]):
            proposals[each] = sorted(own, key=lambda proposal: -proposal.promise)[:4]
    return proposals


def _entrants(fit: StarFit, by_phenomenon: Mapping[Phenomenon, list[Proposal]]) -> Iterator[Entrant]:
    """The proposals that promise most, fitted and tested. There are none if all are trifles."""
    trifles = (each.trifle(fit.family, 1 / fit.frequency) for each in by_phenomenon)
    if not any(each.size > trifle for own, trifle in zip(by_phenomenon.values(), trifles, strict=True) for each in own):
        return
    proposals = sorted(chain(*by_phenomenon.values()), key=lambda proposal: -proposal.promise)
    least = _BEHIND * max((proposal.promise for proposal in proposals if not proposal.rough), default=0.0)
    for proposal in proposals[:_MOST_RIVALS]:
        if proposal.promise > least:
            better = proposal.make()
            yield Entrant(better, _tested(fit, better, -1))


def _tested(without: StarFit, fit: StarFit, index: int) -> Test:
    term = fit.terms[index]
    pattern = without.residual - fit.residual
    return fit.noise.test(without.noise, without.cost - fit.cost, pattern, term.count, term.looks, term.frequency)
