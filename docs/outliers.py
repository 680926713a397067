"""Draws the README's picture: python docs/outliers.py OGLE2_CEPHEIDS docs/outliers.svg"""

import sys

import streamer
from streamer.engine.snapshot import Member, Snapshot
from streamer.ranking import Scan
from streamer.report import plots
from streamer.report.comparisons import fold
from streamer.report.figure import Sheet
from streamer.report.paging import Span
from streamer.report.search import Query, search
from streamer.report.summaries import summary
from streamer.report.wording import days, spoken

STRIKING = ("LMC_SC6_242669", "LMC_SC4_305701", "LMC_SC11_331601")
COLUMNS, ROWS = 3, 3
WIDTH, HEIGHT = 320, 204  # of one star's place, in pixels
LEFT, TOP = 56, 84


def chosen(snapshot: Snapshot, count: int) -> list[Member]:
    """The striking stars, made up to `count` with the oddest, in order of rank."""
    striking = [search(snapshot, Query(text=name), Span(0, 1)).items[0] for name in STRIKING]
    oddest = search(snapshot, Query(), Span(0, count)).items
    members = list(dict.fromkeys([*striking, *oddest]))[:count]
    return sorted(members, key=lambda member: summary(snapshot, member).rank)


def main(catalog: str, picture: str) -> None:
    scan = Scan(streamer.Settings())
    scan.add(streamer.read(catalog, band="I"))
    scan.finish(audit=False)
    snapshot, sheet = scan.ranker.snapshot(), Sheet()
    members = chosen(snapshot, COLUMNS * ROWS)
    right, bottom = LEFT + COLUMNS * WIDTH, TOP + ROWS * HEIGHT
    sheet.write(
        LEFT, 32, f"Outliers among {len(scan.ranker.populations.by_curve):,} OGLE-II Cepheids in the LMC", "title"
    )
    sheet.write(LEFT, 52, "The oddest and a few chosen others, by rank. I magnitude against phase, over two cycles.")
    sheet.legend(right - 260, 52, [("dots", "points"), ("average", "class average")])
    for i, (member, points, _) in enumerate(snapshot.load(members)):
        star = summary(snapshot, member)
        x, y = LEFT + i % COLUMNS * WIDTH, TOP + i // COLUMNS * HEIGHT
        sheet.write(x, y, f"#{star.rank} {star.object_id}", "heading")
        sheet.write(x, y + 16, f"{spoken(star.diagnosis or 'not flagged')} · P = {days(star.period)}")
        sheet.place(plots.thumbnail(fold(member.population, points)), x, y + 24, WIDTH - 48, HEIGHT - 64)
    sheet.write(LEFT, bottom, "Photometry: OGLE (Udalski et al. 1999). Ranked, diagnosed and drawn by Foldwatch.")
    sheet.figure(right - 24, bottom + 18).save(picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
