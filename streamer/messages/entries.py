"""The message that a star has come onto the shortlist, has another reason to be there, or has left it."""

from typing import Any, ClassVar, Literal

import msgspec

from streamer.curve import StarId
from streamer.messages.notices import Notice
from streamer.vocabulary import EntryStatus, Provenance, VerdictName


class BandPoints(msgspec.Struct, kw_only=True, gc=False):
    """Enough of one band to plot it. `time` is None for a curve that came folded."""

    band: str
    n_points: int
    time: list[float] | None
    phase: list[float]
    mag: list[float]
    mag_err: list[float] | None


class Influence(msgspec.Struct, frozen=True, gc=False):
    """A judged star whose verdict has moved another up or down the list."""

    survey: str
    object_id: str
    verdict: VerdictName
    moved: Literal["up", "down"]

    @property
    def star_id(self) -> StarId:
        return StarId(self.survey, self.object_id)

    def __str__(self) -> str:
        return f"{self.object_id} ({self.verdict})"


class OtherFinding(msgspec.Struct, frozen=True, gc=False):
    """Something that a star shows beside the finding with which its entry leads."""

    phenomenon: str
    reason: str
    explanation: str
    evidence: dict[str, float]


class Entry(Notice, kw_only=True):
    """`schemas/entry.json` describes each field."""

    TOPIC: ClassVar[str] = "shortlist"
    HEADERS: ClassVar[tuple[str, ...]] = ("status", "var_class", "reason", "category", "phenomenon")

    entry_id: str
    status: EntryStatus
    listed_at: str
    var_class: str
    period: float | None
    ra: float | None
    dec: float | None
    meta: dict[str, Any] | None
    reason: str
    category: str
    false_alarm: float
    explanation: str
    evidence: dict[str, float]
    second_period: float | None
    suggested_period: float | None
    other_class: str | None
    seen_in: list[str]
    missing_in: list[str]
    class_size: int
    bands: list[BandPoints]
    phenomenon: str = ""  # empty in the entries of earlier releases
    known: bool = False
    other_findings: list[OtherFinding] = msgspec.field(default_factory=list)
    moved_by: list[Influence] = msgspec.field(default_factory=list)
    period_source: Provenance = "given"
    period_confidence: float | None = None
    class_source: Provenance = "given"
    class_confidence: float | None = None

    @property
    def star_id(self) -> StarId:
        return StarId(self.survey, self.object_id)

    @property
    def key(self) -> str:
        return str(self.star_id)
