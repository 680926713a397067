"""How a verdict comes in from a page or a program, and where it goes."""

from collections.abc import Mapping
from typing import Annotated, Any, Protocol

import msgspec
from msgspec import UNSET, Meta, UnsetType

from streamer.curve import MAX_NAME_LENGTH
from streamer.engine.outbox import now
from streamer.errors import Unusable
from streamer.messages.verdicts import MAX_NOTE_LENGTH, SAID, BadVerdict, Verdict, VerdictName

Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Note = Annotated[str, Meta(max_length=MAX_NOTE_LENGTH)]
Period = Annotated[float, Meta(gt=0)]


class VerdictBook(Protocol):
    """Any thread may use it."""

    @property
    def standing(self) -> Mapping[str, Verdict]:
        """The verdicts of all workers by key, without those that were undone."""

    def earlier(self, key: str) -> list[Verdict]:
        """Those that once stood under this key, the latest first."""

    def record(self, verdict: Verdict) -> None:
        """Return once it is safe and stands, or raise `FoldwatchError`."""


class Conflict(Unusable):
    """Someone has changed a field since the writer saw it."""

    def __init__(self, standing: Verdict, field: str) -> None:
        name, value = field.replace("var_", ""), getattr(standing, field)
        change = f"{standing.authors[field] or 'someone'} has changed" if value else "someone has cleared"
        super().__init__("conflict", f"{change} the {name}" + f" to “{value}”" * bool(value))
        self.standing = standing


class _Subject(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    object_id: Name
    survey: Annotated[str, Meta(max_length=MAX_NAME_LENGTH)] = ""
    episode_id: Annotated[str, Meta(pattern="^[0-9a-f]+$", min_length=32, max_length=32)] | None = None

    def saying(self, said: Mapping[str, Any], reviewer: str = "") -> Verdict:
        names: dict[str, Any] = {name: getattr(self, name) for name in _Subject.__struct_fields__}
        try:
            return Verdict(**names, **said, reviewer=reviewer, issued_at=now())
        except BadVerdict as error:
            raise Unusable("bad_field", str(error)) from None


class Submission(_Subject, kw_only=True):
    """All that is to stand of a star, or with `episode_id` of one of its events. It replaces what stood, and one with
    nothing but the names undoes that. `period`, in days, and `var_class` are accepted in place of the catalog's."""

    verdict: VerdictName | None = None
    note: Note = ""
    period: Period | None = None
    var_class: Name | None = None

    def signed(self, reviewer: str) -> Verdict:
        return self.saying({field: getattr(self, field) for field in SAID}, reviewer)


class Fields(msgspec.Struct, forbid_unknown_fields=True):
    """Some fields of a verdict. Null clears one, and an empty text clears the note."""

    verdict: VerdictName | UnsetType | None = UNSET
    note: Note | UnsetType = UNSET
    period: Period | UnsetType | None = UNSET
    var_class: Name | UnsetType | None = UNSET


class Amendment(_Subject, kw_only=True):
    """A change to the fields in `set`, and to no others. It is refused if one of them is no longer as in `expected`.
    An `undo` takes back only the writer's own word, and what it brings back has its first author's name again."""

    set: Fields
    expected: Fields = msgspec.field(default_factory=Fields)
    undo: bool = False

    def applied(self, book: VerdictBook, reviewer: str) -> Verdict:
        """What is to stand. A field that has its new value already is left alone, so a request can be repeated."""
        said, expected = msgspec.to_builtins(self.set), msgspec.to_builtins(self.expected)
        new = self.saying(said, reviewer)
        standing = book.standing.get(new.key) or self.saying({})
        changed = [field for field in standing.differences(new) if field in said]
        for field in changed:
            theirs = self.undo and standing.authors.get(field, reviewer) != reviewer
            if theirs or (field in expected and getattr(standing, field) != expected[field]):
                raise Conflict(standing, field)
        if self.undo:
            new = next((old for old in book.earlier(new.key) if said.keys().isdisjoint(old.differences(new))), new)
        return standing.taking(changed, new)
