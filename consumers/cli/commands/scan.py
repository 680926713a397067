"""Rank the stars in files and folders, with no broker, and print the shortlist."""

from dataclasses import dataclass
from pathlib import Path

from streamer.readers.options import ReadOptions
from streamer.settings import Settings, require, setting

_ENTRIES, _CURVES = 20, 3


@dataclass(frozen=True, kw_only=True)
class Options:
    paths: tuple[Path, ...] = setting((), "files or folders of curves", metavar="PATH", positional=True, required=True)
    out: Path | None = setting(None, "write the whole ranking here: .csv, .parquet or .jsonl", metavar="FILE")
    report: Path | None = setting(None, "write a report with plots here, as one .html file", metavar="FILE")
    audit: bool = setting(False, "rank with the exact measure in place of the fast one, as the service does in the end")
    verdicts: Path | None = setting(
        None, "order the stars by the verdicts in this table: object_id, verdict", metavar="FILE"
    )
    top: int | None = setting(
        None, "how many to print of the shortlist, and of each population's oddest (default: 20 and 3)"
    )
    reading: ReadOptions = setting(ReadOptions(), "files")
    ranking: Settings = setting(Settings(), "ranking")

    def __post_init__(self) -> None:
        require(self.top is None or self.top >= 0, "top", "0 or more", self.top)


def main(options: Options) -> None:
    from consumers.cli.compiling import compiling_ahead
    from consumers.cli.forks import forks
    from consumers.cli.progress import track, working
    from consumers.cli.summary import print_oddest, print_shortlist
    from consumers.cli.terminal import log_intake, results
    from consumers.runtime.heap import keep_freed_memory
    from streamer.engine.table import table_of
    from streamer.errors import FoldwatchError
    from streamer.output import check_table_path, write_table
    from streamer.ranking import Scan
    from streamer.readers.files import Reading
    from streamer.readers.verdicts import read_verdicts
    from streamer.report.document import check_report_path, write_report

    if options.out:
        check_table_path(options.out)
        if options.out.resolve() in {
            path.resolve() for path in (*options.paths, options.reading.catalog, options.verdicts) if path
        }:
            raise FoldwatchError(f"--out would overwrite {options.out}, which is to be read")
    if options.report:
        check_report_path(options.report)
    verdicts = read_verdicts(options.verdicts) if options.verdicts else []
    keep_freed_memory()
    scan = Scan(options.ranking)
    reading = Reading(options.paths, options.reading, incomplete=options.ranking.find_periods)
    with compiling_ahead(options.ranking):
        scan.add(track(reading, reading.total, "Reading curves"))
        scan.search(lambda stars, total: track(stars, total, "Finding periods"))
        log_intake(scan)
        if not scan.accepted and not scan.without_period:
            raise FoldwatchError("none of the curves can be used")
        with working("Ranking"), forks() as pool:
            scan.finish(options.audit, verdicts, pool)
    if options.out:
        write_table(table_of(scan.ranker), options.out)
    if options.report:
        with working("Drawing the report"):
            write_report(scan.ranker.snapshot(), options.report, _title(options.paths))
    entries, curves = (_ENTRIES, _CURVES) if options.top is None else (options.top, options.top)
    if options.ranking.shortlist:
        print_shortlist(scan.ranker.snapshot(), entries)
        results.print()
    print_oddest(scan.ranker.snapshot(), curves if options.ranking.shortlist else entries)


def _title(paths: tuple[Path, ...]) -> str:
    """Names without their folders, since the report may be mailed."""
    more = f" and {len(paths) - 3} more" if len(paths) > 3 else ""
    return f"Outliers in {', '.join(path.resolve().name for path in paths[:3])}{more}"
