"""What is said of an entry or an event, and of a night of them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from consumers.notify.settings import Filter
from streamer.messages.entries import Entry
from streamer.messages.events import Event
from streamer.text import printable

News = Entry | Event

_LONGEST_NAME = 80  # characters
_LONGEST_SENTENCE = 500
_PLOTS_IN_A_DIGEST = 4


class Paragraph(NamedTuple):
    """`text` holds names from outside, which a chat must not act on. `link` is ours."""

    text: str
    link: str = ""


class Message(NamedTuple):
    title: str
    paragraphs: Sequence[Paragraph]
    pictured: Sequence[News] = ()


def reason_of(news: News) -> str:
    return news.kind if isinstance(news, Event) else news.reason


def is_wanted(news: News, wanted: Filter) -> bool:
    category, phenomenon = ("astrophysical", "") if isinstance(news, Event) else (news.category, news.phenomenon)
    has_grown = isinstance(news, Event) and news.status == "updated"
    checks: list[tuple[str, Sequence[str]]] = [
        ("grown" if has_grown and "grown" in wanted.status else news.status, wanted.status),
        (news.var_class.casefold(), [name.casefold() for name in wanted.var_class]),
        (reason_of(news), wanted.reason),
        (phenomenon, wanted.phenomenon),
        (category, wanted.category),
    ]
    return all(value in values for value, values in checks if values)


def message_of(news: News, page: str) -> Message:
    facts = [news.survey, news.var_class, news.period and f"period {news.period:.7g} d"]
    if isinstance(news, Entry):
        facts += [_spoken(news.phenomenon), "already known" * news.known, f"false alarm at most {news.false_alarm:.1g}"]
    if news.ra is not None and news.dec is not None:
        facts.append(f"at {news.ra:.5f} {news.dec:+.5f}")
    about = ", ".join(printable(fact, _LONGEST_NAME) for fact in facts if fact)
    paragraphs = [Paragraph(printable(news.explanation, _LONGEST_SENTENCE)), Paragraph(f"({about})", _link(news, page))]
    return Message(_headline(news), paragraphs, [news])


class _Item(NamedTuple):
    rank: tuple[int, float]  # the lowest comes first
    reason: str
    paragraph: Paragraph


class Digest:
    """Gathers news into one message: the events, strongest first, and then the entries, oddest first."""

    def __init__(self, page: str, size: int) -> None:
        self._page, self._size = page, size
        self._items: dict[tuple[str, str], _Item] = {}  # by topic, and by star or episode
        self._pictured: dict[tuple[str, str], News] = {}

    def __len__(self) -> int:
        return len(self._items)

    def add(self, news: News) -> None:
        """Later news of one entry or one episode takes the place of the earlier."""
        subject = _subject(news)
        rank = (0, -news.significance) if isinstance(news, Event) else (1, news.false_alarm)
        text = f"{_headline(news)}. {printable(news.explanation, _LONGEST_SENTENCE)}"
        self._items[subject] = _Item(rank, reason_of(news), Paragraph(text, _link(news, self._page)))
        pictured = self._pictured | {subject: news}
        self._pictured = {key: pictured[key] for key in sorted(pictured, key=self._rank)[:_PLOTS_IN_A_DIGEST]}

    def forget(self, news: News) -> None:
        self._items.pop(_subject(news), None)
        self._pictured.pop(_subject(news), None)

    def message(self) -> Message:
        items = [self._items[subject] for subject in sorted(self._items, key=self._rank)]
        events = sum(topic == Event.TOPIC for topic, _ in self._items)
        counts = ((events, "event", "events"), (len(items) - events, "entry", "entries"))
        title = " and ".join(f"{count:,} {one if count == 1 else more}" for count, one, more in counts if count)
        paragraphs = [item.paragraph for item in items[: self._size]]
        if others := Counter(item.reason for item in items[self._size :]):
            by_reason = ", ".join(f"{count:,} {_spoken(reason)}" for reason, count in others.most_common())
            paragraphs.append(Paragraph(f"And {others.total():,} more: {by_reason}.", self._page))
        return Message(f"Foldwatch: {title}", paragraphs, list(self._pictured.values()))

    def _rank(self, subject: tuple[str, str]) -> tuple[int, float]:
        return self._items[subject].rank


def _subject(news: News) -> tuple[str, str]:
    return news.TOPIC, news.episode_id if isinstance(news, Event) else news.key


def _headline(news: News) -> str:
    what = _spoken(reason_of(news)).capitalize() + (" event" if isinstance(news, Event) else "")
    status = "" if news.status in ("listed", "raised") else f", {news.status}"
    return f"{what}{status}: {printable(news.object_id, _LONGEST_NAME)}"


def _spoken(reason: str) -> str:
    return printable(reason, _LONGEST_NAME).replace("_", " ")


def _link(news: News, page: str) -> str:
    return f"{page.rstrip('/')}/star?{urlencode(news.star_id._asdict())}"
