"""The settings of a ranking, and the way that any setting is declared."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar, get_args

from streamer.errors import FoldwatchError
from streamer.vocabulary import LEAST_FALSE_ALARM

Method = Literal["auto", "aligned", "centroid", "exact", "subsets"]
GROUPING_FIELDS = ("survey", "var_class", "band")

T = TypeVar("T")


def setting(default: T, about: str, **hints: Any) -> T:
    """A dataclass field that carries its own help text; `consumers.cli.options` explains the hints."""
    return field(default=default, metadata={"about": about, **hints})


def setting_like(settings: Any, name: str) -> Any:
    """The same field as another dataclass of settings has."""
    other = settings.__dataclass_fields__[name]
    return field(default=other.default, metadata=other.metadata)


def require(holds: bool, name: str, rule: str, value: object) -> None:
    if not holds:
        raise FoldwatchError(f"{name} must be {rule}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How curves are prepared, grouped, scored and flagged."""

    method: Method = setting("auto", "how curves are scored")
    flag_fraction: float = setting(0.05, "the share of each population that is flagged")
    shortlist: bool = setting(True, "examine each star on all its bands, and keep the shortlist")
    false_alarm: float = setting(0.001, "the share of ordinary stars that may be on the shortlist")
    corrections: bool = setting(True, "take out what the telescope does: zero points, shared trends, the Moon")
    budget: int | None = setting(
        None, "the most new entries a night; the best go first (default: no limit)", metavar="N"
    )
    min_population: int = setting(100, "a population with fewer curves flags none, and such a class tells no rarity")
    min_points: int = setting(20, "a curve with fewer usable points is rejected")
    group_by: tuple[str, ...] = setting(GROUPING_FIELDS, "the fields that make a population", metavar="FIELD")
    max_populations: int = setting(500, "a curve that would start one population more is rejected")
    box_width: float = setting(0.01, "width of the running average, as a share of the period")
    smoothing_window: int = setting(11, "width of the Savitzky-Golay filter, in grid points (of 256)")
    weighted: bool = setting(True, "weigh the exact measure by the errors")
    exact_limit: int = setting(20_000, "a larger population is audited in subsets")
    subset_size: int = setting(2000, "the number of curves in a subset")
    event_false_alarm: float = setting(5e-5, "the share of an unchanging star's points that raise an event; 0 for none")
    find_periods: bool = setting(
        False, "search for the right period where one seems wrong; scan also finds what is lacking"
    )
    min_period: float = setting(0.04, "the shortest period that is searched for", metavar="DAYS")
    max_period: float = setting(1000.0, "the longest period that is searched for", metavar="DAYS")

    def __post_init__(self) -> None:
        methods, window = get_args(Method), self.smoothing_window
        require(self.method in methods, "method", f"one of {', '.join(methods)}", self.method)
        require(0 < self.flag_fraction <= 0.5, "flag_fraction", "above 0 and at most 0.5", self.flag_fraction)
        calibrated = LEAST_FALSE_ALARM <= self.false_alarm <= 0.1
        require(calibrated, "false_alarm", f"from {LEAST_FALSE_ALARM:.5f} to 0.1", self.false_alarm)
        require(self.budget is None or self.budget >= 0, "budget", "0 or more", self.budget)
        require(self.min_population >= 2, "min_population", "at least 2", self.min_population)
        require(self.min_points >= 5, "min_points", "at least 5", self.min_points)
        known = set(self.group_by) <= set(GROUPING_FIELDS)
        require(known, "group_by", f"drawn from {', '.join(GROUPING_FIELDS)}", self.group_by)
        require(self.max_populations >= 1, "max_populations", "at least 1", self.max_populations)
        require(0 < self.box_width <= 0.2, "box_width", "above 0 and at most 0.2", self.box_width)
        require(window % 2 == 1 and 5 <= window <= 63, "smoothing_window", "odd, from 5 to 63", window)
        require(self.exact_limit >= 2, "exact_limit", "at least 2", self.exact_limit)
        require(self.subset_size >= 10, "subset_size", "at least 10", self.subset_size)
        require(0 <= self.event_false_alarm <= 0.01, "event_false_alarm", "from 0 to 0.01", self.event_false_alarm)
        require(self.min_period >= 1e-5, "min_period", "at least 0.00001", self.min_period)
        require(self.min_period < self.max_period <= 1e9, "max_period", "above min_period", self.max_period)
