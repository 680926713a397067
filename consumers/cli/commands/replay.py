"""Find the events in files, with no broker. Points before --since are history; later ones arrive in order of time."""

from dataclasses import dataclass
from pathlib import Path

from streamer.readers.options import ReadOptions
from streamer.settings import Settings, require, setting


@dataclass(frozen=True, kw_only=True)
class Options:
    paths: tuple[Path, ...] = setting((), "files or folders of curves", metavar="PATH", positional=True, required=True)
    since: float = setting(0.0, "the time of the first new point, in the files' own days", metavar="T", required=True)
    out: Path | None = setting(None, "write a row for each event here, in the format of its extension", metavar="FILE")
    top: int = setting(20, "how many of the most significant events to print")
    event_false_alarm: float = setting(
        Settings.event_false_alarm, "the share of an unchanging star's points that raise an event"
    )
    reading: ReadOptions = setting(ReadOptions(), "files")

    def __post_init__(self) -> None:
        require(self.top >= 0, "top", "0 or more", self.top)


def main(options: Options) -> None:
    from consumers.cli.event_lines import event_line
    from consumers.cli.progress import track
    from consumers.cli.terminal import log_rejected, results
    from streamer.errors import FoldwatchError
    from streamer.output import check_table_path
    from streamer.readers.files import Reading
    from streamer.replaying import replay

    settings = Settings(event_false_alarm=options.event_false_alarm)
    if options.out:
        check_table_path(options.out)
        if options.out.resolve() in {path.resolve() for path in (*options.paths, options.reading.catalog) if path}:
            raise FoldwatchError(f"--out would overwrite {options.out}, which is to be read")
    reading = Reading(options.paths, options.reading)
    found = replay(track(reading, reading.total, "Reading curves"), options.since, settings=settings)
    log_rejected(found.rejected)
    if options.out:
        found.write(options.out)
    strongest = sorted(found.raised, key=lambda event: -event.significance)[: options.top]
    for event in sorted(strongest, key=lambda event: event.time):
        results.print(event_line(event), soft_wrap=True)
    results.print(
        f"{len(found):,} events in {found.points:,} new points; {found.held_back:,} held back by bad exposures"
    )
