"""The settings of `foldwatch fold`."""

import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal, NamedTuple

from consumers.kafka.settings import Cluster, Topics
from streamer.errors import FoldwatchError
from streamer.settings import Settings, require, setting

DATE = "{date}"


class Share(NamedTuple):
    """A process is the `number`th, from 1, `of` so many that read one stream into one history."""

    number: int
    of: int

    def has(self, partition: int) -> bool:
        return partition % self.of == self.number - 1

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"


@dataclass(frozen=True, kw_only=True)
class SurveyCluster(Cluster):
    bootstrap: str = setting("", "its brokers; without them the survey's topics are on our own", metavar="HOST:PORT")
    group: str | None = setting(None, "a group id, if the cluster demands one; nothing is committed to it")

    def __post_init__(self) -> None:
        if self.bootstrap:
            try:
                super().__post_init__()
            except FoldwatchError as error:
                raise FoldwatchError(f"among the survey_ settings, {error}") from None
            return
        for field in fields(Cluster):
            if field.name != "bootstrap" and getattr(self, field.name) != field.default:
                raise FoldwatchError(f"survey_{field.name} needs survey_bootstrap")


@dataclass(frozen=True, kw_only=True)
class SeedSettings:
    time: Literal["utc", "tai", "hjd", "bjd", "as-given"] | None = setting(None, "their kind of time")
    survey: Literal["ZTF", "Rubin"] | None = setting(None, "their survey, if neither they nor the topic name it")
    telescope: str | None = setting(None, "or the `survey` of the JSON points that continue them", metavar="NAME")
    band: str | None = setting(None, "keep only this band; it is also the band of a file that names none")
    columns: tuple[str, ...] = setting((), "a column that is not found by itself", metavar="ROLE=NAME")


@dataclass(frozen=True, kw_only=True)
class FoldSettings:
    topic: tuple[str, ...] = setting(
        (), f"a topic of the survey; {DATE} in its name stands for each night's YYYYMMDD", required=True
    )
    catalog: Path | None = setting(None, "a table of object_id, var_class, period, ra and dec")
    find_periods: bool = setting(False, "send the search all stars that lack a period or class, in the catalog or not")
    unlisted_gb: float = setting(10.0, "then give this much disk to those that are not; 0 for none", metavar="GB")
    state: Path | None = setting(None, "the folder for the stars' histories; only --check needs none", metavar="DIR")
    check: bool = setting(False, "read some messages, say what they are and what stands in the way, and change nothing")
    columns: tuple[str, ...] = setting((), "a column of the catalog that is not found by itself", metavar="ROLE=NAME")
    encoding: str | None = setting(None, "the code page of files that are not Unicode, such as cp1251")
    radius: float = setting(1.5, "how near a star an alert must be, if no id matches; 0 for never", metavar="ARCSEC")
    schemas: str | None = setting(None, "Rubin's schemas: a registry, or a folder of .avsc files", metavar="URL|DIR")
    antares_api: str | None = setting(None, "ANTARES's web API, which has what its stream leaves out", metavar="URL")
    min_points: int = setting(20, "publish a curve once it has so many points")
    max_phase_gap: float | None = setting(
        None, "and once no larger share of its cycle is empty (default: 0.3, or 6 / min_points if that is more)"
    )
    republish_after: float = setting(600.0, "wait so long to publish it again, unless it surprises", metavar="SECONDS")
    event_false_alarm: float = setting(
        Settings.event_false_alarm, "as the workers have it: a point that may raise an event there is not held"
    )
    packed: bool = setting(False, "publish curves in a binary form, a fifth the size, which older workers cannot read")
    changelog: bool = setting(True, "keep a copy of the history in Kafka, from which a lost one is rebuilt")
    share: str = setting("1/1", "be the Kth of N processes that read one stream into one --state", metavar="K/N")
    nights: int = setting(7, "at the first start, go back so many nights")
    from_start: bool = setting(False, "read the topics again from their start; no point is counted twice")
    until_idle: bool = setting(False, "read to the end, publish every curve that has news, and exit")
    seed: tuple[Path, ...] = setting((), "archival curves with which the histories begin")
    http: str | None = setting(None, "serve metrics and health here (default: 127.0.0.1:8643)", metavar="HOST:PORT")
    archive: SeedSettings = setting(SeedSettings(), "the curves of --seed", prefix="seed_")
    survey: SurveyCluster = setting(SurveyCluster(), "the survey's cluster, which is only read", prefix="survey_")
    cluster: Cluster = setting(Cluster(), "our cluster")
    topics: Topics = setting(Topics(), "our topics")

    def __post_init__(self) -> None:
        for name in self.topic:
            legal = name.count(DATE) <= 1 and re.fullmatch(r"[\w.-]{1,249}", name.replace(DATE, "YYYYMMDD"), re.ASCII)
            require(bool(legal), "topic", f"made of a-z A-Z 0-9 . _ - and at most one {DATE}", name)
            is_ours = not self.survey.bootstrap and name in self.topics.roles
            require(not is_ours, "topic", "the survey's, and none of Foldwatch's own", name)
        require(0 <= self.radius <= 60, "radius", "from 0 to 60 arcseconds", self.radius)
        require(0 <= self.unlisted_gb <= 1e9, "unlisted_gb", "0 or more gigabytes", self.unlisted_gb)
        require(self.min_points >= 1, "min_points", "at least 1", self.min_points)
        require(0 < self.allowed_phase_gap <= 1, "max_phase_gap", "above 0 and at most 1", self.max_phase_gap)
        is_share = re.fullmatch(r"\d{1,4}/\d{1,4}", self.share) and 1 <= self.own_share.number <= self.own_share.of
        require(bool(is_share), "share", "K/N, with K from 1 to N", self.share)
        require(0 <= self.republish_after <= 1e9, "republish_after", "0 or more seconds", self.republish_after)
        require(0 <= self.nights <= 5000, "nights", "from 0 to 5000", self.nights)
        Settings(event_false_alarm=self.event_false_alarm)
        is_url = self.antares_api is None or re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./-]*)?", self.antares_api, re.A)
        if not is_url:  # not quoted, as it may show a password
            raise FoldwatchError("antares_api must be an http(s) URL with no login")
        if self.seed and not self.archive.time:
            raise FoldwatchError(
                "--seed needs --seed-time, since kinds of time differ by up to 8 minutes: utc or tai for a plain "
                "JD or MJD, hjd for a heliocentric one, bjd for a barycentric one; as-given goes with JSON points that "
                "name no time_scale"
            )

    def stream_of(self, topic: str) -> str:
        """The name under which `topic` was asked for, if it was."""
        patterns = {name: re.escape(name).replace(re.escape(DATE), r"\d{8}") for name in self.topic}
        return next((name for name, pattern in patterns.items() if re.fullmatch(pattern, topic)), "")

    @property
    def state_folder(self) -> Path:
        if self.state is None:
            raise FoldwatchError("--state is required: the folder for the stars' histories")
        return self.state

    @property
    def allowed_phase_gap(self) -> float:
        """By default about what `min_points` points at random phases leave once in fifty times."""
        return min(max(0.3, 6 / self.min_points), 1) if self.max_phase_gap is None else self.max_phase_gap

    @property
    def keeps_unlisted(self) -> bool:
        return self.find_periods and self.unlisted_gb > 0

    @property
    def own_share(self) -> Share:
        return Share(*map(int, self.share.split("/")))

    @property
    def survey_cluster(self) -> Cluster:
        return self.survey if self.survey.bootstrap else self.cluster
