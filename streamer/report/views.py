"""What the pages show, as plain data. The API sends these as they are, and their docstrings describe it."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from streamer.curve import CurveId
from streamer.engine.aggregates import PopulationKey
from streamer.messages.alerts import Alert
from streamer.messages.entries import Entry
from streamer.messages.events import Event
from streamer.messages.verdicts import Verdict
from streamer.vocabulary import Provenance

Standing = Literal["flagged", "confirmed", "retracted", "unflagged"]


class Gathered(Struct, kw_only=True):
    """What is put together from all workers. `missing` says whose part it lacks, if any."""

    missing: Annotated[str | None, Meta(description="which workers' stars this answer lacks, if any")] = None


class PopulationSummary(Struct):
    """A population has `size` curves, of which the workers that answered hold `held`; `flagged` counts among those,
    the confirmed included. It flags none until it is `of_age`. `average` is the mean normalized curve on 256 even steps
    of phase, larger for fainter."""

    survey: str
    var_class: str
    band: str
    size: int
    held: int
    flagged: int
    of_age: bool
    threshold: float | None
    average: list[float]

    @property
    def key(self) -> PopulationKey:
        return PopulationKey(self.survey, self.var_class, self.band)


class Overview(Gathered):
    """Of `size` curves, the workers that answered hold `held`: those of these `partitions` of the curves topic. They
    have `examined` so many stars and `listed` so many of them, and `changing` stars have an event that is open.
    `survey_notes` say what many stars do together, which is the telescope's and has been taken out."""

    method: str
    flag_fraction: float
    min_population: int
    size: int
    held: int
    flagged: int
    partitions: list[int]
    populations: list[PopulationSummary]
    examined: int
    listed: int
    changing: int
    survey_notes: list[str]


class StarSummary(Struct):
    """A row of the ranking. Rank 1 is the oddest, `period` is in days, and only a flagged curve has a `diagnosis`."""

    object_id: str
    survey: str
    var_class: str
    band: str
    period: float | None
    n_points: int
    score: float
    rank: int
    percentile: float
    status: Standing
    diagnosis: str | None

    @property
    def curve_id(self) -> CurveId:
        return CurveId(self.survey, self.object_id, self.band)


class Page(Gathered):
    """One page, counted from 1, of the `total` that match."""

    total: int
    page: int
    pages: int


class StarList(Page):
    """One page, counted from 1, of the `total` curves that match, oddest first."""

    stars: list[StarSummary]


class EntryList(Page):
    """One page of the `total` listed stars that match, best first, and the `verdicts` on that page's stars. An entry
    has today's figures and points. `reasons` and `phenomena` count the whole shortlist, of which `known` stars show
    only what a catalog says already."""

    entries: list[Entry]
    reasons: dict[str, int]
    verdicts: list[Verdict]
    phenomena: dict[str, int]
    known: int


class EventList(Page):
    """One page of the stars' latest events, newest first, and the `verdicts` on them. An event is its last message,
    with the `points` of all its messages. `kinds` counts the whole list."""

    events: list[Event]
    kinds: dict[str, int]
    verdicts: list[Verdict]


class Alike(Struct):
    """A star that is odd in much the same way as another. It has an `entry` if it is on the shortlist."""

    survey: str
    object_id: str
    entry: Entry | None


class AlikeList(Gathered):
    """The nearest first."""

    stars: list[Alike]


class VerdictList(Page):
    """One page of the verdicts that stand, newest first."""

    verdicts: list[Verdict]


class Histogram(Struct):
    """The scores of the curves held. Bin i lies between `edges` i and i + 1, and `flagged` of its `counts` are."""

    logarithmic: bool
    edges: list[float]
    counts: list[int]
    flagged: list[int]


class Matrix(Struct):
    """The r² at the best lag of each pair in a sample, oddest first: the `oddest` few, then a draw from the rest."""

    oddest: int
    stars: list[StarSummary]
    similarity: list[list[float]]


class PopulationDetail(Gathered):
    """`spread` is the members' standard deviation about `average`. `statuses` and `diagnoses` count the curves held."""

    population: PopulationSummary
    spread: list[float]
    histogram: Histogram
    matrix: Matrix
    statuses: dict[str, int]
    diagnoses: dict[str, int]


class Fold(Struct):
    """A curve folded at `period` days, in magnitudes. `phase`, in [0, 1), `mag` and `mag_err` are of its points,
    with all instruments at one zero point. `smooth` is on 256 even steps of phase, as are the class `average` and
    its `spread`, scaled to this curve."""

    period: float | None
    phase: list[float]
    mag: list[float]
    mag_err: list[float] | None
    smooth: list[float]
    average: list[float]
    spread: list[float]


class Reason(Struct):
    """A diagnosis, in the words of an alert."""

    diagnosis: str
    explanation: str
    evidence: dict[str, float | None]
    suggested_period: float | None
    other_class: str | None


class Neighbour(Struct):
    """A similar curve: its `correlation` at the best lag, and its normalized `shape` at that lag."""

    star: StarSummary
    correlation: float
    shape: list[float]


class Series(Struct):
    """Points, or a line if `joined`. `label` names a band, or is empty where the bands are taken together."""

    label: str
    x: list[float]
    y: list[float]
    error: list[float] | None
    joined: bool


class Plot(Struct):
    """If `folded`, x is a phase in [0, 1). If `magnitudes`, a larger y is fainter. `marks` are labelled values of x."""

    kind: str
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    folded: bool
    magnitudes: bool
    marks: list[tuple[float, str]]


class StarDetail(Gathered):
    """One curve, and from `bands` on its whole star. `reason` is that of the curve's last alert while it is flagged,
    and is worked out now otherwise. `time` is in step with the points of `fold`; a curve that came folded has none.
    `similar` are the best of `compared` curves. `bands` are the star's ranked curves. `plots` are the fold of all its
    bands, sparse ones too, and then what shows the reason of its `entry`, and the periodogram if the search has
    found or suggested its period. `events` are newest first."""

    star: StarSummary
    population: PopulationSummary
    fast_score: float
    exact_score: float | None
    mean_mag: float
    ra: float | None
    dec: float | None
    meta: dict[str, Any] | None
    reason: Reason
    time: list[float] | None
    fold: Fold
    refolded: Fold | None
    similar: list[Neighbour]
    compared: int
    history: list[Alert]
    bands: list[StarSummary]
    entry: Entry | None
    plots: list[Plot]
    events: list[Event]
    verdicts: list[Verdict]
    period_source: Provenance
    period_confidence: float | None
    class_source: Provenance
    class_confidence: float | None


class Assessment(Gathered):
    """How a submitted curve stands in its population, and whether a curve that stood there would be flagged."""

    object_id: str
    population: PopulationSummary
    method: str
    n_points: int
    score: float
    fast_score: float
    percentile: float
    would_be_flagged: bool
    reason: Reason
    fold: Fold
    similar: list[Neighbour]


class Problem(Struct, omit_defaults=True):
    """Why a request was refused: `reason` is a fixed word, and `detail` a sentence about this case."""

    reason: str
    detail: str
    standing: Verdict | None = None
