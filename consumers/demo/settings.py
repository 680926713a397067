"""The settings of the demo. None of them says where Kafka is: it only ever uses its own."""

import math
from dataclasses import dataclass
from pathlib import Path

from streamer.readers.options import ReadOptions
from streamer.settings import Settings, require, setting


@dataclass(frozen=True, kw_only=True)
class DemoSettings:
    paths: tuple[Path, ...] = setting(
        (), "files or folders of curves; without any, a simulated survey", metavar="PATH", positional=True
    )
    serve: bool = setting(False, "stay up at the end, with the review page, and go on accepting curves")
    serve_at: str | None = setting(  # not `http`, whose variable and key name the address of a real service
        None,
        "the review page's address (default with --serve: 127.0.0.1:8642, or a free port)",
        aliases=("--http",),
        metavar="HOST:PORT",
    )
    report: Path = setting(Path("foldwatch-demo.html"), "where to write the report", metavar="FILE")
    rate: float | None = setting(None, "curves a second (default: slow enough to watch)", metavar="R")
    stars: int = setting(1500, "the size of the simulated survey")
    seed: int = setting(0, "which simulated survey")
    reading: ReadOptions = setting(ReadOptions(), "files")
    ranking: Settings = setting(Settings(), "ranking")

    def __post_init__(self) -> None:
        require(self.rate is None or 0 < self.rate < math.inf, "rate", "above 0", self.rate)
        require(self.stars >= 1, "stars", "at least 1", self.stars)
