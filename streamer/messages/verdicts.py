"""What a reviewer has said of a star on the shortlist, or of an event."""

from collections.abc import Collection
from typing import Any, Self

import msgspec

from streamer.curve import MAX_NAME_LENGTH, StarId
from streamer.errors import FoldwatchError
from streamer.messages import SCHEMA_VERSION
from streamer.method.paper.cleaning import PERIOD_RANGE
from streamer.vocabulary import VERDICTS, VerdictName

__all__ = ["MAX_NOTE_LENGTH", "SAID", "BadVerdict", "Verdict", "VerdictName", "verdict_key"]

MAX_NOTE_LENGTH = 2000
SAID = ("verdict", "note", "period", "var_class")  # the fields that reviewers fill in, each on its own

_SIGNED_BY = {"note": "note_by", "period": "period_by", "var_class": "class_by"}
_NAMES = ("object_id", "survey", "episode_id", "var_class", "reviewer", "issued_at", *_SIGNED_BY.values())
_TEXTS = dict.fromkeys(_NAMES, MAX_NAME_LENGTH)


class BadVerdict(FoldwatchError, ValueError):
    """A verdict that cannot be. As a `ValueError`, msgspec reports it like any other fault of a message."""


class Verdict(msgspec.Struct, kw_only=True, frozen=True):
    """All that stands of one star, or with `episode_id` of one of its events: it replaces the one before, and one that
    says nothing undoes it. `period`, in days, and `var_class` are what the reviewer has accepted for the star.
    `reviewer` and `issued_at` sign the first that it has of the verdict, the note, the period and the class. `note_by`,
    `period_by` and `class_by` name who gave those, where that was someone else."""

    schema_version: int = SCHEMA_VERSION
    object_id: str
    survey: str = ""
    episode_id: str | None = None
    verdict: VerdictName | None = None
    note: str = ""
    period: float | None = None
    var_class: str | None = None
    reviewer: str = ""
    issued_at: str = ""
    note_by: str = ""
    period_by: str = ""
    class_by: str = ""

    def __post_init__(self) -> None:
        if not self.object_id:
            raise BadVerdict("a verdict needs an object_id")
        if self.verdict is not None and self.verdict not in VERDICTS:
            raise BadVerdict(f"a verdict must be one of {', '.join(VERDICTS)}, not {self.verdict!r}")
        for name, limit in (_TEXTS | {"note": MAX_NOTE_LENGTH}).items():
            if len(text := getattr(self, name) or "") > limit:
                raise BadVerdict(f"{name} has {len(text):,} characters; the limit is {limit:,}")
            if text.encode(errors="replace").decode() != text:
                raise BadVerdict(f"{name} is not valid text")
        if self.period is not None and not PERIOD_RANGE[0] <= self.period <= PERIOD_RANGE[1]:
            raise BadVerdict(f"period must be a positive number of days, not {self.period:g}")
        if self.episode_id and self.accepts:
            raise BadVerdict("a period or a class is accepted for a star, not for one of its events")

    @property
    def star_id(self) -> StarId:
        return StarId(self.survey, self.object_id)

    @property
    def key(self) -> str:
        return verdict_key(self.star_id, self.episode_id)

    @property
    def accepts(self) -> bool:
        """Whether it gives the star another period or class."""
        return bool(self.period or self.var_class)

    @property
    def is_blank(self) -> bool:
        return not (self.verdict or self.note or self.accepts)

    @property
    def authors(self) -> dict[str, str]:
        """Who gave each of the fields that are filled in."""
        signed = {field: getattr(self, column) for field, column in _SIGNED_BY.items()}
        return {field: signed.get(field) or self.reviewer for field in SAID if getattr(self, field)}

    def differences(self, other: "Verdict") -> list[str]:
        return [field for field in SAID if getattr(self, field) != getattr(other, field)]

    def taking(self, fields: Collection[str], other: "Verdict") -> "Verdict":
        """This verdict with those fields of the other. Each field stays under the name of whoever gave it."""
        source = {field: other if field in fields else self for field in SAID}
        said: dict[str, Any] = {field: getattr(source[field], field) for field in SAID}
        authors = {field: source[field].authors[field] for field in SAID if said[field]}
        reviewer, issued_at = next(
            ((name, source[field].issued_at) for field, name in authors.items()), (other.reviewer, other.issued_at)
        )
        others = {field: name for field, name in authors.items() if name != reviewer}
        said |= {column: others.get(field, "") for field, column in _SIGNED_BY.items()}
        return msgspec.structs.replace(self, **said, reviewer=reviewer, issued_at=issued_at)

    def encode(self) -> bytes:
        return msgspec.json.encode(self)

    @classmethod
    def decode(cls, payload: bytes | str) -> Self:
        try:
            return msgspec.json.decode(payload, type=cls)
        except (ValueError, RecursionError) as error:
            raise BadVerdict(str(error)) from None


def verdict_key(star: StarId, episode_id: str | None = None) -> str:
    return f"{star}/{episode_id}" if episode_id else str(star)
