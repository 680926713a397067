"""The settings of `foldwatch notify`."""

import re
from dataclasses import dataclass, field
from datetime import time
from pathlib import Path
from typing import Literal

from consumers.kafka.settings import Cluster, Topics
from streamer.errors import FoldwatchError
from streamer.settings import require, setting
from streamer.vocabulary import Category, EntryStatus, EventKind, EventStatus, Phenomenon, Reason

# An address may hold commas and spaces of its own, so a list is cut only where the next address begins.
_BETWEEN_ADDRESSES = r"[\s,]+(?=(?:[\w.-]+=)?\w+://)"


@dataclass(frozen=True, kw_only=True)
class Filter:
    var_class: tuple[str, ...] = setting((), "only these classes", aliases=("--class",))
    reason: tuple[Literal[Reason, EventKind], ...] = setting((), "only these reasons of entries and kinds of events")
    phenomenon: tuple[Phenomenon, ...] = setting((), "only the entries that lead with these phenomena, and no events")
    category: tuple[Category, ...] = setting((), "only these categories; an event is astrophysical")
    status: tuple[Literal[EntryStatus, EventStatus, "grown"], ...] = setting(
        ("listed", "raised", "grown"), "only these statuses; grown is updated, but of events alone"
    )


@dataclass(frozen=True, kw_only=True)
class NotifySettings:
    to: tuple[str, ...] = field(
        default=(),
        repr=False,
        metadata={
            "about": "an Apprise address, or NAME=URL. Other users can read a command line, so prefer --to-file",
            "metavar": "URL",
            "separator": _BETWEEN_ADDRESSES,
        },
    )
    to_file: Path | None = setting(None, "a file with such an address on each line")
    page: str = setting("http://127.0.0.1:8642", "the review page, as those who get a link reach it", metavar="URL")
    plots: bool = setting(True, "attach a plot, where the service takes one")
    digest: str | None = setting(None, "send one message a day, at this time in UTC", metavar="HH:MM")
    digest_size: int = setting(100, "a digest names at most so many stars, and counts the others")
    per_minute: float = setting(20.0, "the most messages that a target gets in a minute")
    from_start: bool = setting(False, "a new target begins with the oldest notice that Kafka holds, not the next one")
    until_idle: bool = setting(False, "send what is waiting, a digest too, and exit")
    test: bool = setting(False, "send each target one test message, with no broker, and exit")
    group: str = setting("foldwatch", "each target keeps its position in the consumer group GROUP.notify.NAME")
    http: str | None = setting(None, "serve metrics and health here (default: 127.0.0.1:8645)", metavar="HOST:PORT")
    wanted: Filter = setting(Filter(), "what is sent")
    cluster: Cluster = setting(Cluster(), "Kafka")
    topics: Topics = setting(Topics(), "topics")

    def __post_init__(self) -> None:
        if not (self.to or self.to_file):
            raise FoldwatchError("say where to send: --to URL, --to-file FILE or FOLDWATCH_TO")
        if re.search(r"\w\w:/", str(self.to_file)):
            raise FoldwatchError("to_file must name a file; an address goes after --to")
        if not re.fullmatch(r"https?://[^\s@?#/]+(/[^\s?#]*)?", self.page):  # not quoted, as it may hold a login
            raise FoldwatchError("page must begin with http:// or https://, and hold no login and no query")
        is_time = self.digest is None or re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", self.digest, re.ASCII)
        require(bool(is_time), "digest", "a time of day such as 07:30", self.digest)
        require(1 <= self.digest_size <= 10_000, "digest_size", "from 1 to 10000", self.digest_size)
        require(0.01 <= self.per_minute <= 60_000, "per_minute", "from 0.01 to 60000", self.per_minute)
        require(bool(self.group), "group", "a name", self.group)

    @property
    def digest_time(self) -> time | None:
        return time.fromisoformat(self.digest.zfill(5)) if self.digest else None

    def addresses(self) -> list[str]:
        """Those of `to`, and those in `to_file` less its blank lines and comments."""
        try:
            lines = self.to_file.read_text(encoding="utf-8-sig").splitlines() if self.to_file else []
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "it is not UTF-8"
            raise FoldwatchError(f"cannot read the addresses in {self.to_file}: {cause}") from None
        found = [*self.to, *(line for line in map(str.strip, lines) if line and not line.startswith("#"))]
        if not found:
            raise FoldwatchError(f"there is no address in {self.to_file}")
        return list(dict.fromkeys(found))
