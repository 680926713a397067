"""The forms in which a survey's measurements come, and an alert in any of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from streamer.errors import Unusable
from streamer.readers.alerts import babamul, rubin, ztf
from streamer.readers.alerts.photometry import Sifted
from streamer.readers.alerts.plan import ProjectedRows, Projection
from streamer.readers.timescales import Place


class Form(NamedTuple):
    """A schema is of this form if its latest detection has all the fields `marks`. `broker` is empty for a survey's."""

    survey: str
    projection: Projection
    measure: Callable[[ProjectedRows, Place | None], Sifted]
    marks: tuple[str, ...] = ()
    broker: str = ""


def _refuse(_table: ProjectedRows, _place: Place | None) -> Sifted:
    raise Unusable("no_science_flux", "the schema has difference fluxes only; it needs scienceFlux")


AVRO_FORMS = (
    Form(rubin.NAME, babamul.RUBIN, babamul.measure_rubin, ("jd", "midpointMjdTai"), "Babamul"),
    Form(ztf.NAME, babamul.ZTF, babamul.measure_ztf, ("jd", "psfFlux"), "Babamul"),
    Form(ztf.NAME, ztf.PROJECTION, ztf.measure, ("jd",)),
    Form(rubin.NAME, rubin.PROJECTION, rubin.measure, ("midpointMjdTai", "scienceFlux")),
    Form(rubin.NAME, rubin.PROJECTION, _refuse, ("midpointMjdTai",)),
)


@dataclass(frozen=True, slots=True)
class AlertPacket:
    """`object_id` is the survey's, and None for a body of the solar system. `ra` and `dec` are in degrees."""

    form: Form
    object_id: str | None
    ra: float
    dec: float
    _table: ProjectedRows

    instruments = ()  # the names of its points' instruments, where their codes do not tell them

    @property
    def survey(self) -> str:
        return self.form.survey

    @property
    def description(self) -> str:
        return f"{self.survey} alerts from {self.form.broker or 'the survey'}"

    def __len__(self) -> int:
        return len(self._table.cells)

    def looks_stellar(self) -> bool:
        """Whether it may be of a variable star, by this alert alone."""
        return (ztf if self.survey == ztf.NAME else rubin).looks_stellar(self._table)

    def measure(self, place: Place | None) -> Sifted:
        """The points, in BJD (TDB) for a star at `place`. An alert that matches no star is spared this work."""
        return self.form.measure(self._table, place)
