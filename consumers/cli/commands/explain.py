"""Say what a star shows, what came near, and what its data could not have shown. It needs no class and no period."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from consumers.cli.shared_options import Files
from streamer.errors import FoldwatchError
from streamer.settings import Settings, require, setting

if TYPE_CHECKING:
    from streamer.explanation import Explanation

_MOST_PAGES = 200


@dataclass(frozen=True, kw_only=True)
class Options(Files):
    star: tuple[str, ...] = setting(
        (), "the star to explain; may be repeated (default: each)", metavar="ID", separator="\n"
    )
    alone: bool = setting(False, "do not examine the files' other stars: quick, but with no word on rarity")
    out: Path | None = setting(None, "write the results here, as a .json array", metavar="FILE")
    report: Path | None = setting(None, "write the star's page here, as one .html file", metavar="FILE")
    figure: Path | None = setting(
        None, "draw a figure here: .pdf, .png or .svg; of several stars, each gets its id added", metavar="FILE"
    )
    verdicts: Path | None = setting(None, "use the periods and classes accepted in this table", metavar="FILE")
    top: int | None = setting(None, "how many stars to print (default: all)")
    ranking: Settings = setting(Settings(), "ranking")

    def __post_init__(self) -> None:
        require(self.top is None or self.top >= 0, "top", "0 or more", self.top)
        require(not (self.alone and self.verdicts), "verdicts", "left out with --alone", str(self.verdicts))


def main(options: Options) -> None:
    import logging

    import msgspec

    from consumers.cli.progress import track, working
    from consumers.cli.terminal import print_explanation
    from consumers.runtime.processes import forks
    from streamer.explaining import Explainer
    from streamer.output import replacing
    from streamer.readers.files import Reading
    from streamer.readers.known import with_known
    from streamer.readers.verdicts import read_verdicts

    _check_outputs(options)
    verdicts = read_verdicts(options.verdicts) if options.verdicts else []
    curves = with_known(Reading(options.paths, options.reading, incomplete=True), options.known, options.reading)
    explainer = Explainer(track(curves, None, "Reading curves"), options.ranking, options.star, options.alone, verdicts)
    with working("Examining the other stars, which --alone would skip"), forks() as pool:
        explainer.compare(pool)
    results, pages, figures = [], list["Explanation"](), set[str]()
    for number, explanation in enumerate(explainer):
        if options.top is None or number < options.top:
            print_explanation(explanation, first=not number)
        results.append(explanation.to_dict())
        pages += [explanation] * bool(options.report and number < _MOST_PAGES)
        if options.figure and explanation.n_points:
            several = len(explainer.stars) > 1
            explanation.plot().save(
                _own_path(options.figure, explanation.object_id, figures) if several else options.figure
            )
        elif options.figure:
            logging.getLogger(__name__).warning("%s has no period, and so no figure", explanation.object_id)
    if not results:
        raise FoldwatchError("none of the stars can be explained")
    if options.out:
        with replacing(options.out) as draft:
            draft.write_bytes(msgspec.json.format(msgspec.json.encode(results)) + b"\n")
    if options.report:
        from streamer.report.document import write_explanations

        write_explanations(pages, options.report)
        if len(pages) < len(results):
            logging.getLogger(__name__).warning("the report has the first %d stars; --star chooses others", len(pages))


def _check_outputs(options: Options) -> None:
    """Pages and figures are slow to import."""
    from streamer.output import check_folder

    options.check_outputs(options.verdicts, out=options.out, report=options.report, figure=options.figure)
    if options.out:
        require(options.out.suffix.lower() == ".json", "out", "a name that ends in .json", str(options.out))
        check_folder(options.out)
    if options.report:
        from streamer.report.document import check_report_path

        check_report_path(options.report)
    if options.figure:
        from streamer.figures import check_figure_path

        check_figure_path(options.figure)


def _own_path(path: Path, object_id: str, taken: set[str]) -> Path:
    name = "".join(mark if mark.isalnum() or mark in "+-." else "_" for mark in object_id[:50])
    name += f"-{len(taken) + 1}" * (name.casefold() in taken)
    taken.add(name.casefold())
    return path.with_stem(f"{path.stem}-{name}")
