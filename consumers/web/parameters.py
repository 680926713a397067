"""The query parameters of the pages and the API. Names go in the query, since they may hold slashes or nothing."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta, inspect

from streamer.curve import CurveId, StarId
from streamer.engine.aggregates import PopulationKey
from streamer.errors import Unusable
from streamer.messages.verdicts import Verdict, VerdictName
from streamer.report.order import Filter, Judged
from streamer.report.paging import Span
from streamer.report.search import PAGE_SIZE, Query
from streamer.report.views import Standing
from streamer.vocabulary import Category, DiagnosisName, EventKind, Phenomenon, Reason

Survey = Annotated[str, Meta(description="the survey")]
Class = Annotated[str, Meta(description="the class")]
Band = Annotated[str, Meta(description="the band")]
Text = Annotated[str, Meta(description="only the ids that contain this, in either case")]
PageSize = Annotated[int, Meta(ge=1, le=200, description="how many on a page, at most 200")]


class Parameters(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """None at all."""


class OfPopulation(Parameters, kw_only=True):
    survey: Survey = ""
    var_class: Class
    band: Band = ""

    @property
    def key(self) -> PopulationKey:
        return PopulationKey(self.survey, self.var_class, self.band)


class _OfStar(Parameters, kw_only=True):
    object_id: Annotated[str, Meta(description="the star's whole id")]
    survey: Survey = ""

    @property
    def star_id(self) -> StarId:
        return StarId(self.survey, self.object_id)


class OfLike(_OfStar, kw_only=True):
    limit: Annotated[int, Meta(ge=1, le=200, description="how many, at most 200")] = 12


class OfCurve(_OfStar, kw_only=True):
    band: Annotated[str | None, Meta(description="the band; by default one with no name, or else the longest")] = None

    @property
    def curve_id(self) -> CurveId:
        return CurveId(self.survey, self.object_id, self.band or "")


class Paged(Parameters, kw_only=True):
    page: Annotated[int, Meta(ge=1, le=10**9, description="counted from 1")] = 1
    page_size: PageSize = PAGE_SIZE

    @property
    def span(self) -> Span:
        return Span.of_page(self.page, self.page_size)


class OfCurves(Paged, kw_only=True):
    survey: Annotated[str | None, Meta(description="only the populations of this survey")] = None
    var_class: Annotated[str | None, Meta(description="only the populations of this class")] = None
    band: Annotated[str | None, Meta(description="only the populations of this band")] = None
    status: Annotated[Literal[Standing, ""], Meta(description="only the curves of this status")] = ""
    diagnosis: Annotated[Literal[DiagnosisName, ""], Meta(description="only the flagged curves of this diagnosis")] = ""
    q: Text = ""

    @property
    def query(self) -> Query:
        names = self.survey, self.var_class, self.band
        return Query(names, self.status, self.diagnosis, self.q.strip())


class _OfNotices(Paged, kw_only=True):
    survey: Annotated[str | None, Meta(description="only the stars of this survey")] = None
    var_class: Annotated[str | None, Meta(description="only the stars of this class")] = None
    q: Text = ""
    verdict: Annotated[Judged, Meta(description="only those with this verdict, or with none")] = ""
    page_size: PageSize = 12
    walk: Annotated[
        str,
        Meta(max_length=64, description="any name, given with each page in turn: the pages then show no star twice"),
    ] = ""

    def _filter(self, cause: str, category: str = "") -> Filter:
        return Filter(self.survey, self.var_class, cause, category, self.q.strip(), self.verdict)


class OfEntries(_OfNotices, kw_only=True):
    reason: Annotated[Literal[Reason, ""], Meta(description="only the stars that are listed for this reason")] = ""
    category: Annotated[Literal[Category, ""], Meta(description="only the reasons of this category")] = ""
    phenomenon: Annotated[Literal[Phenomenon, ""], Meta(description="only the stars whose entries lead with this")] = ""
    known: Annotated[bool | None, Meta(description="false hides the stars whose findings a catalog has already")] = None

    @property
    def wanted(self) -> Filter:
        return self._filter(self.reason, self.category)._replace(phenomenon=self.phenomenon, known=self.known)


class OfEvents(_OfNotices, kw_only=True):
    kind: Annotated[Literal[EventKind, ""], Meta(description="only the events of this kind")] = ""

    @property
    def wanted(self) -> Filter:
        return self._filter(self.kind)


class OfVerdicts(Paged, kw_only=True):
    survey: Annotated[str | None, Meta(description="only on the stars of this survey")] = None
    object_id: Annotated[str | None, Meta(description="only on the star of this whole id")] = None
    verdict: Annotated[Literal[VerdictName, ""], Meta(description="only these verdicts")] = ""
    reviewer: Annotated[str | None, Meta(description="only those of this reviewer")] = None

    def admits(self, verdict: Verdict) -> bool:
        named = all(
            getattr(self, name) in (None, getattr(verdict, name)) for name in ("survey", "object_id", "reviewer")
        )
        return named and self.verdict in ("", verdict.verdict)


class OfAlerts(Parameters, kw_only=True):
    limit: Annotated[int, Meta(ge=1, le=1000, description="how many, at most 1000")] = 20


S = TypeVar("S", bound=msgspec.Struct)


def parse(given: Mapping[str, str], kind: type[S]) -> S:
    try:
        return msgspec.convert(dict(given), kind, strict=False)
    except msgspec.ValidationError as error:
        raise Unusable("bad_parameter", _in_words(str(error), kind)) from None


def parse_body(body: bytes, kind: type[S]) -> S:
    try:
        return msgspec.json.decode(body, type=kind)
    except msgspec.ValidationError as error:
        raise Unusable("bad_field", _in_words(str(error), kind)) from None
    except (ValueError, RecursionError) as error:
        raise Unusable("not_json", str(error)) from None


def _in_words(complaint: str, kind: type[msgspec.Struct]) -> str:
    """What msgspec says of a field, as the rule that the field has to keep."""
    if named := re.match(r"Object (missing required|contains unknown) field `(.*?)`", complaint, re.DOTALL):
        return f"{named[2]} is needed" if named[1].startswith("missing") else f"there is nothing called {named[2]} here"
    rule = inspect.type_info(kind)
    *_, name = path = complaint.partition(" - at `$")[2].removesuffix("`").split(".")
    for step in path[1:]:
        assert isinstance(rule, inspect.StructType)
        rule = next(field.type for field in rule.fields if field.name == step)
        while isinstance(rule, inspect.Metadata | inspect.UnionType):
            rule = rule.type if isinstance(rule, inspect.Metadata) else rule.types[0]
    return f"{name or 'the body'} must be {_wanted(rule)}"


def _wanted(rule: inspect.Type) -> str:
    match rule:
        case inspect.LiteralType(values=words):
            return f"one of {', '.join(str(word) for word in words if word)}"
        case inspect.IntType(ge=least, le=most):
            return f"a whole number from {least} to {most:,}"
        case inspect.FloatType():
            return "a positive number"
        case inspect.BoolType():
            return "true or false"
        case inspect.StrType(pattern=None, min_length=least, max_length=most):
            return f"a text of {least or 0} to {most:,} characters" if most else "a text"
        case inspect.StrType():
            return "as the event has it"
    return "a JSON object"
