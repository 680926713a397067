"""List the reviewers' verdicts, or those on some stars. With --give, --note, --accept-… or --undo, change them.

What a flag does not name stays as it was.
"""

import getpass
import logging
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consumers.kafka.settings import Cluster, Topics
from streamer.errors import FoldwatchError
from streamer.settings import setting
from streamer.text import printable
from streamer.vocabulary import VerdictName

if TYPE_CHECKING:
    from streamer.messages.verdicts import Verdict

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Options:
    object_ids: tuple[str, ...] = setting((), "the stars' ids", positional=True, metavar="OBJECT_ID")
    survey: str = setting("", "their survey (default: that of their entries or events)")
    episode: str | None = setting(None, "judge the event with this episode_id, not the star", metavar="ID")
    give: VerdictName | None = setting(None, "give this verdict")
    note: str | None = setting(None, "with this note", metavar="TEXT")
    accept_period: float | None = setting(None, "fold the star at this period from now on", metavar="DAYS")
    accept_class: str | None = setting(None, "rank the star in this class from now on")
    undo: bool = setting(False, "first take back all that was said of them, an accepted period or class included")
    load: Path | None = setting(None, "publish the verdicts in this CSV file, as the report saves it", metavar="FILE")
    reviewer: str | None = setting(None, "who judges (default: the login name)")
    save: Path | None = setting(None, "write the list here: .csv, .parquet or .jsonl", metavar="FILE")
    json: bool = setting(False, "print each verdict as published, one a line")
    cluster: Cluster = setting(Cluster(), "Kafka")
    topics: Topics = setting(Topics(), "topics")

    def __post_init__(self) -> None:
        if self.load and (self.object_ids or self.changes or self.undo):
            raise FoldwatchError("--load takes its stars and verdicts from the file; give no others beside it")
        if (self.changes or self.undo) and not self.object_ids:
            raise FoldwatchError("name the stars to judge, as in: foldwatch verdicts OBJECT_ID --give boring")

    @property
    def changes(self) -> dict[str, Any]:
        said = {"verdict": self.give, "note": self.note, "period": self.accept_period, "var_class": self.accept_class}
        return {field: value for field, value in said.items() if value is not None}


def main(options: Options) -> None:
    import pyarrow as pa

    from consumers.kafka.verdicts import publish_verdicts, standing_verdicts
    from streamer.output import check_table_path, write_table
    from streamer.readers.verdicts import COLUMNS

    if options.save:
        check_table_path(options.save)
    said = _said(options)
    standing = standing_verdicts(options.cluster, options.topics)
    if said or options.load:
        shown = [_over(standing.get(verdict.key), verdict, options) for verdict in said]
        publish_verdicts(shown, options.cluster, options.topics.verdicts_topic)
    else:
        shown = [verdict for _, verdict in sorted(standing.items()) if _is_asked_for(verdict, options)]
    if options.save:
        write_table(pa.table({name: [getattr(verdict, name) for verdict in shown] for name in COLUMNS}), options.save)
    for verdict in () if options.save else shown:
        print(verdict.encode().decode() if options.json else printable(_line(verdict), 3000))


def _said(options: Options) -> "list[Verdict]":
    """The verdicts that the options give, each on a star of a known survey."""
    import msgspec

    from consumers.kafka.verdicts import announced_stars
    from streamer.messages.verdicts import Verdict
    from streamer.readers.verdicts import read_verdicts, with_surveys

    said = read_verdicts(options.load) if options.load else []
    if options.changes or options.undo:
        said = [Verdict(object_id=name, episode_id=options.episode, **options.changes) for name in options.object_ids]
    said = [msgspec.structs.replace(verdict, survey=verdict.survey or options.survey) for verdict in said]
    unplaced = {verdict.object_id for verdict in said if not verdict.survey}
    return with_surveys(said, announced_stars(unplaced, options.cluster, options.topics)) if unplaced else said


def _over(before: "Verdict | None", said: "Verdict", options: Options) -> "Verdict":
    """What was said, over what stood before, and signed."""
    import msgspec

    from streamer.engine.outbox import now

    reviewer = options.reviewer or _login()
    signed = msgspec.structs.replace(said, reviewer=said.reviewer or reviewer, issued_at=said.issued_at or now())
    if not before or options.undo:
        return signed
    fields = set(options.changes or said.authors)
    if (
        options.load
        and signed.issued_at < before.issued_at
        and (later := fields & {*before.differences(said)} & {*before.authors})
    ):
        log.warning("%s keeps its %s, which is later than the file's", before.object_id, " and ".join(sorted(later)))
        fields -= later
    return before.taking(fields, signed)


def _login() -> str:
    with suppress(KeyError, OSError):  # a container's user may have no name
        return getpass.getuser()
    return ""


def _is_asked_for(verdict: "Verdict", options: Options) -> bool:
    named = not options.object_ids or verdict.object_id in options.object_ids
    return named and options.survey in ("", verdict.survey) and options.episode in (None, verdict.episode_id)


def _line(verdict: "Verdict") -> str:
    parts = [
        verdict.verdict,
        verdict.period and f"period {verdict.period:.10g} d",
        verdict.var_class and f"class {verdict.var_class}",
        verdict.note and f'"{verdict.note}"',
    ]
    name = " ".join(
        filter(None, [verdict.survey, verdict.object_id, verdict.episode_id and f"event {verdict.episode_id}"])
    )
    names = dict.fromkeys([verdict.reviewer, *verdict.authors.values()])
    signature = ", ".join(filter(None, [*names, verdict.issued_at[:10]]))
    return f"{name}: {', '.join(map(str, filter(None, parts))) or 'undone'}" + f" ({signature})" * bool(signature)
