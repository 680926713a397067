"""Views to HTML. The review page and the report share these templates, and differ in where their links lead."""

from functools import cache
from importlib.resources import files
from typing import Any, Protocol

import msgspec
from jinja2 import Environment, PackageLoader, StrictUndefined

from streamer.curve import Subject
from streamer.engine.aggregates import PopulationKey
from streamer.messages.verdicts import verdict_key
from streamer.report import exhibits, plots, wording
from streamer.text import printable

_LONGEST_TEXT = 20_000  # a curve's `meta`, or a link that spells out three long names


class Links(Protocol):
    """Each gives None for what has no page."""

    home: str
    shortlist: str

    def population(self, key: PopulationKey) -> str | None: ...
    def star(self, subject: Subject) -> str | None: ...


def render(template: str, links: Links | None, **context: Any) -> str:
    return _environment().get_template(template).render(links=links, **context)


@cache
def asset(*names: str) -> str:
    """Files of the static folder, end to end."""
    return "\n".join((files(__package__) / "static" / name).read_text(encoding="utf-8") for name in names)


def script(last: str) -> str:
    """What the review page and the report share, and then the file that is one's own."""
    return asset("common.js", "saving.js", "judging.js", "keys.js", last)


def stylesheet() -> str:
    return asset("pages.css", "review.css", "plots.css")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_harmless,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (
        wording.number,
        wording.days,
        wording.percent,
        wording.counted,
        wording.spoken,
        wording.moment,
        wording.chance,
        wording.signature,
        wording.figures,
    )
    environment.filters |= {function.__name__: function for function in filters} | {"commas": "{:,}".format}
    environment.policies["json.dumps_kwargs"] = {"default": msgspec.to_builtins}
    environment.globals |= {"draw": exhibits.draw, "draw_event": exhibits.draw_event, "verdict_key": verdict_key}
    environment.globals |= {"plots": plots, "catalog_links": wording.catalog_links, "score_names": wording.SCORE_NAMES}
    return environment


def _harmless(value: object) -> object:
    """Escaping leaves alone the characters that hide text or turn it around. Markup is ours, and passes."""
    return printable(value, _LONGEST_TEXT) if isinstance(value, str) and not hasattr(value, "__html__") else value
