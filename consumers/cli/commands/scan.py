"""Rank the stars in files and folders, with no broker, and print the shortlist.

The filters narrow what is printed of the list, and the rows of --stars.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from consumers.cli.shared_options import TABLES, Files, Filters
from streamer.settings import Settings, require, setting

_ENTRIES, _CURVES = 20, 3


@dataclass(frozen=True, kw_only=True)
class Options(Filters, Files):
    only_class: tuple[str, ...] = setting((), "only these classes")
    out: Path | None = setting(None, f"write the whole ranking here, a row a curve: {TABLES}", metavar="FILE")
    stars_out: Path | None = setting(None, "write a row a star here, likewise", metavar="FILE", aliases=("--stars",))
    report: Path | None = setting(None, "write a report with plots here, as one .html file", metavar="FILE")
    audit: bool = setting(False, "rank with the exact measure in place of the fast one, as the service does in the end")
    verdicts: Path | None = setting(
        None, "order the stars by the verdicts in this table: object_id, verdict", metavar="FILE"
    )
    top: int | None = setting(
        None, "how many to print of the shortlist, and of each population's oddest (default: 20 and 3)"
    )
    ranking: Settings = setting(Settings(), "ranking")

    def __post_init__(self) -> None:
        require(self.top is None or self.top >= 0, "top", "0 or more", self.top)

    def wants(self, var_class: str, **finding: Any) -> bool:
        return (not self.only_class or var_class in self.only_class) and self.passes(**finding)


def main(options: Options) -> None:
    import numpy as np

    from consumers.cli.compiling import compiling_ahead
    from consumers.cli.progress import track, working
    from consumers.cli.summary import print_oddest, print_shortlist
    from consumers.cli.terminal import log_intake, results
    from consumers.runtime.heap import keep_freed_memory
    from consumers.runtime.processes import forks
    from streamer.errors import FoldwatchError
    from streamer.output import check_table_path, with_provenance, write_table
    from streamer.ranking import Scan
    from streamer.readers.files import Reading
    from streamer.readers.known import with_known
    from streamer.readers.verdicts import read_verdicts
    from streamer.report.document import check_report_path, write_report

    for path in filter(None, (options.out, options.stars_out)):
        check_table_path(path)
    options.check_outputs(options.verdicts, out=options.out, stars=options.stars_out)
    if options.report:
        check_report_path(options.report)
    verdicts = read_verdicts(options.verdicts) if options.verdicts else []
    keep_freed_memory()
    scan = Scan(options.ranking)
    reading = Reading(options.paths, options.reading, incomplete=options.ranking.find_periods)
    with compiling_ahead(options.ranking):
        scan.add(track(with_known(reading, options.known, options.reading), reading.total, "Reading curves"))
        scan.search(lambda stars, total: track(stars, total, "Finding periods"))
        log_intake(scan)
        if not scan.accepted and not scan.without_period:
            raise FoldwatchError("none of the curves can be used")
        with working("Ranking"), forks() as pool:
            scan.finish(options.audit, verdicts, pool)
    ranking, settings = (
        scan.ranking(options.inputs(options.verdicts)),
        asdict(options.ranking) | asdict(options.reading),
    )
    settings["audit"] = options.audit
    if options.out:
        write_table(with_provenance(ranking.to_arrow(), settings), options.out)
    if options.stars_out:
        stars = ranking.to_arrow(stars=True)
        leads = stars.select(["var_class", "reason", "phenomenon", "known"]).to_pylist()
        stars = stars.filter(np.array([options.wants(**lead) for lead in leads], bool))
        settings |= {name: getattr(options, name) for name in (*asdict(Filters()), "only_class")}
        write_table(with_provenance(stars, settings), options.stars_out)
    if options.report:
        with working("Drawing the report"):
            write_report(scan.ranker.snapshot(), options.report, _title(options.paths))
    entries, curves = (_ENTRIES, _CURVES) if options.top is None else (options.top, options.top)
    if options.ranking.shortlist:
        print_shortlist(scan.ranker.snapshot(), entries, wanted=options.wants)
        results.print()
    print_oddest(scan.ranker.snapshot(), curves if options.ranking.shortlist else entries)


def _title(paths: tuple[Path, ...]) -> str:
    """Names without their folders, since the report may be mailed."""
    more = f" and {len(paths) - 3} more" if len(paths) > 3 else ""
    return f"Outliers in {', '.join(path.resolve().name for path in paths[:3])}{more}"
