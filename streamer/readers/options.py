"""What a user can say about files that the files do not say themselves."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from streamer.errors import FoldwatchError
from streamer.readers.tables.names import parse_choices
from streamer.settings import require, setting

TimeScaleName = Literal["utc", "tai", "hjd", "bjd", "as-given"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    band: str | None = setting(None, "keep only this band; it is also the band of a file that names none")
    var_class: str | None = setting(None, "the class of stars that are given none", aliases=("--class",))
    survey: str | None = setting(None, "the survey of stars that are given none")
    period: float | None = setting(None, "the period of stars that are given none", metavar="DAYS")
    catalog: Path | None = setting(None, "a table of periods, classes and positions; it overrules the files")
    columns: tuple[str, ...] = setting(
        (), "the name or number of a column that is not found by itself, such as mag=Vmag", metavar="ROLE=NAME"
    )
    time_scale: TimeScaleName | None = setting(
        None, "the times of files whose archive is not known, to be made barycentric; as-given changes none at all"
    )
    encoding: str | None = setting(None, "the code page of text that is not Unicode, such as cp1251")
    radius: float = setting(1.5, "how near a listed star one must be, if no id matches; 0 for never", metavar="ARCSEC")
    quality_cuts: bool = setting(True, "drop the points that their archive flags as bad")
    archives: tuple[Path, ...] = setting((), "a TOML file that declares more archives", metavar="FILE")

    def __post_init__(self) -> None:
        require(self.period is None or 0 < self.period < math.inf, "period", "above 0", self.period)
        require(0 <= self.radius <= 60, "radius", "from 0 to 60 arcseconds", self.radius)
        scales = get_args(TimeScaleName)
        require(self.time_scale in (None, *scales), "time_scale", f"one of {', '.join(scales)}", self.time_scale)
        parse_choices(self.columns)
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise FoldwatchError(f"encoding must name a code page, such as cp1252, not {self.encoding!r}") from None
