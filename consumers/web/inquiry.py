"""Puts the questions of one request to every worker, and notes whose part is missing."""

from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

import msgspec

from consumers.runtime.group import Answer, GroupMember, Roster, ask, whole_of
from consumers.web.questions import Holdings, path_of, types_of
from streamer.engine.snapshot import StaleSnapshot
from streamer.errors import FoldwatchError
from streamer.report.paging import Excerpt, Span, interleave

Q = TypeVar("Q")
A = TypeVar("A")
T = TypeVar("T")

HERE = GroupMember("this worker", "", "", frozenset())

_PATIENCE = 10.0  # seconds


class Reading(Protocol):
    def __call__(self, view: Callable[[Holdings], T]) -> T: ...


class Inquiry:
    """The first question finds out which workers there are. One that fails to answer is not asked again.

    With no `roster` this worker is the only one. `waiting_for` is why its own part may not be whole yet.
    """

    def __init__(self, read: Reading, roster: Roster | None, waiting_for: str | None) -> None:
        self.own, self._read = read(lambda own: own), read
        self._roster, self._waiting_for = roster, waiting_for if roster else None
        partitions = frozenset(self.own.store.checkpoint().source) if roster else frozenset[int]()
        self._last: dict[GroupMember, Answer] = {HERE: Answer(HERE, partitions)}
        self._workers: list[GroupMember] | None = None if roster else [HERE]
        self._count, self._lost = 0, ""  # of all partitions; why it is not known who has them

    @property
    def missing(self) -> str | None:
        absent = whole_of(list(self._last.values()), self._count).missing
        unready = f"this worker may lack stars, as it is {self._waiting_for}" if self._waiting_for else None
        return "; ".join(filter(None, [absent, self._lost, unready])) or None

    def here(self, view: Callable[[Holdings], T]) -> T:
        """One snapshot serves all the questions of a request, unless a curve is replaced meanwhile."""
        try:
            return view(self.own)
        except StaleSnapshot:
            return self._read(view)

    def ask(self, question: Callable[[Holdings, Q], A], request: Q) -> dict[GroupMember, A]:
        """The answers, in the order of the workers' partitions, which is the same whichever of them asks."""
        first, workers = self._workers is None, self._workers or self._look_up(afresh=False)
        answers = self.ask_each(question, dict.fromkeys(workers, request))
        if first and self.missing and (afresh := self._look_up(afresh=True)) != workers:
            self._last = {HERE: self._last[HERE]}
            answers = self.ask_each(question, dict.fromkeys(afresh, request))
        return answers

    def ask_others(self, question: Callable[[Holdings, Q], A], request: Q, but: GroupMember) -> list[A]:
        workers = self._workers or self._look_up(afresh=False)
        return list(self.ask_each(question, {worker: request for worker in workers if worker != but}).values())

    def ask_each(self, question: Callable[[Holdings, Q], A], requests: Mapping[GroupMember, Q]) -> dict[GroupMember, A]:
        bodies = {worker: msgspec.json.encode(request) for worker, request in requests.items() if worker != HERE}
        found = {}
        with ThreadPoolExecutor(1, "inquiry") as pool:
            theirs = pool.submit(ask, list(bodies), path_of(question), _PATIENCE, bodies) if bodies else None
            if HERE in requests:
                found[HERE] = self.here(lambda own: question(own, requests[HERE]))
            for answer in theirs.result() if theirs else ():
                try:
                    if not answer.problem:
                        found[answer.member] = msgspec.json.decode(answer.body, type=types_of(question)[1])
                except ValueError:
                    answer = Answer(answer.member, problem="runs another release")
                self._last[answer.member] = answer
        counted = whole_of(list(self._last.values()), self._count).answers
        in_order = [answer.member for answer in sorted(counted, key=lambda answer: sorted(answer.partitions))]
        self._workers = list(dict.fromkeys([*in_order, HERE]))
        return {worker: found[worker] for worker in self._workers if worker in found}

    def page(self, question: Callable[[Holdings, tuple[Q, Span]], Excerpt[T]], query: Q, span: Span) -> Excerpt[T]:
        """A span of the workers' lists, merged. First they tell only their keys, and then each sends its share."""
        if self._workers == [HERE]:
            return self.ask(question, (query, span))[HERE]
        parts = self.ask(question, (query, Span(span.stop, span.stop)))
        shares, order = interleave([part.keys for part in parts.values()], span)
        wanted = {
            worker: (query, share) for worker, share in zip(parts, shares, strict=True) if share.stop > share.start
        }
        sent = self.ask_each(question, wanted)
        queues = [iter(sent[worker].items if worker in sent else ()) for worker in parts]
        items = [item for part in order if (item := next(queues[part], None)) is not None]
        counts = sum((Counter(part.counts) for part in parts.values()), Counter[str]())
        return Excerpt(sum(part.total for part in parts.values()), b"", items, counts)

    def _look_up(self, afresh: bool) -> list[GroupMember]:
        assert self._roster
        try:
            members, self._count = self._roster.look_up(afresh)
        except FoldwatchError as error:
            members, self._lost = [], f"it is not known which other workers there are: {error}"
        return [HERE, *(member for member in members if member.key != self._roster.key)]
