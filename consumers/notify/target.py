"""One place that messages go to. Its address is a secret, which no name, log or error may show."""

import hashlib
import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import Any

from apprise import Apprise, AppriseAsset, AppriseAttachment, NotifyFormat
from apprise.attachment.memory import AttachMemory
from apprise.plugins.base import _delivery_memo, _delivery_tracker

from consumers.notify.pictures import picture
from consumers.notify.refusals import Refusal, recording_refusal
from consumers.notify.wording import Message, News
from streamer.errors import FoldwatchError

log = logging.getLogger(__name__)

_NAMED = re.compile(r"(?:([\w.-]{1,60})=)?((\w{1,30})://.*)", re.ASCII | re.DOTALL)
_HIDDEN_MARKDOWN = ("Discord", "Guilded", "Mattermost", "Zulip")  # they render what Apprise sends as plain text
# The starts of mentions, tags, links and HTML entities, which Apprise decodes for Telegram.
_ACTIVE = re.compile(r"[@<](?=\S)|\](?=\()|:(?=//)|(?<=www)(?=\.)|&(?=#|[A-Za-z]{2})")
_MARKUP = re.compile(r"[\\*`~|\[\]]|(?<![^\W_])_|_(?![^\W_])")  # an underscore within a word does nothing
_ROOM_FOR_PART_NUMBER = 20  # characters


@dataclass
class Part:
    """What one request carries: a message or a part of it, as its target takes it. Pictures are PNG, by file name."""

    title: str
    body: str
    pictures: dict[str, bytes]
    reached: set[Any] = field(default_factory=set)  # Apprise's record of the recipients who have had it
    memo: dict[Any, Any] = field(default_factory=dict)  # and of what it has learnt on the way, such as a channel's id


class Target:
    """`address` is URL or NAME=URL, and `place` counts the user's addresses from 1."""

    def __init__(self, address: str, place: int, plots: bool = True) -> None:
        if not (parts := _NAMED.fullmatch(address)):
            raise FoldwatchError(f"address {place} must be a URL, as Apprise writes them, or NAME=URL")
        name, url, scheme = parts.groups()
        asset = AppriseAsset(app_id="Foldwatch", app_desc="Foldwatch", image_url_mask="", image_path_mask=False)
        with recording_refusal():
            try:
                service = Apprise.instantiate(url, asset)
            except Exception:  # its words may quote the address
                service = None
        if service is None:
            raise FoldwatchError(f"Apprise cannot use address {place}: it knows no such service, or a part is lacking")
        self._service, throttle = service, service.throttle
        # It keeps its usual pace, but sleeps for no longer because a server has asked it to.
        service.throttle = lambda *_, **__: throttle()  # type: ignore[method-assign]
        self.name: str = name or f"{scheme.lower()}-{_fingerprint(url)}"
        self._plots = plots and service.attachment_support
        takes_markdown = service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN
        self._format = NotifyFormat.MARKDOWN if takes_markdown else NotifyFormat.TEXT
        self._renders = takes_markdown or str(service.service_name) in _HIDDEN_MARKDOWN

    def pack(self, message: Message) -> list[Part]:
        """As many parts as the service's limit on length calls for. The first has the pictures."""
        title = self._inert(message.title)
        room = self._service.body_maxlen - len(title) - _ROOM_FOR_PART_NUMBER
        bodies: list[str] = []
        for text, link in message.paragraphs:
            paragraph = f"{self._inert(text)}\n{link}".strip()
            if bodies and len(bodies[-1]) + len(paragraph) + 2 <= room:
                bodies[-1] += f"\n\n{paragraph}"
            else:
                bodies.append(paragraph)
        pictures = _pictures(message.pictured) if self._plots else {}
        numbers = [f" ({number} of {len(bodies)})" * (len(bodies) > 1) for number in range(1, len(bodies) + 1)]
        return [Part(title + numbers[at], body, {} if at else pictures) for at, body in enumerate(bodies)]

    def send(self, part: Part) -> Refusal | None:
        """Try once. Returns None if the service took it, and else why not."""
        files = [AttachMemory(png, name, "image/png") for name, png in part.pictures.items()]
        with recording_refusal() as refusal:
            context = copy_context()
            context.run(_delivery_tracker.set, part.reached)  # else each retry for one recipient would go to all
            context.run(_delivery_memo.set, part.memo)
            try:
                taken = context.run(
                    self._service.notify,
                    body=part.body,
                    title=part.title,
                    body_format=self._format,
                    attach=AppriseAttachment(files) if files else None,
                    overflow="split",
                )
            except Exception as error:  # its words may quote the address
                taken = False
                refusal.note(None, f"Apprise failed with {type(error).__name__}")
        return None if taken else refusal

    def _inert(self, text: str) -> str:
        """A space of no width breaks up what a chat would act on, so that it looks as it was written."""
        text = _ACTIVE.sub("\\g<0>\u200b", text)
        return _MARKUP.sub(r"\\\g<0>", text) if self._renders else text


def open_targets(addresses: Iterable[str], plots: bool) -> list[Target]:
    targets = [Target(address, place, plots) for place, address in enumerate(addresses, 1)]
    for name, count in Counter(target.name for target in targets).items():
        if count > 1:
            raise FoldwatchError(f"{count} addresses are named {name}, and would share one position")
    return targets


def _fingerprint(url: str) -> str:
    """Short and slow, so that a name that is seen in a log does not help to guess a password."""
    return hashlib.scrypt(url.encode(errors="replace"), salt=b"foldwatch", n=2**14, r=8, p=1, dklen=3).hex()


def _pictures(pictured: Sequence[News]) -> dict[str, bytes]:
    pictures = {}
    for number, news in enumerate(pictured, 1):
        try:
            if png := picture(news):
                name = re.sub(r"[^\w.+-]", "_", news.object_id[:60], flags=re.ASCII)
                pictures[f"{number}-" * (len(pictured) > 1) + f"{name}.png"] = png
        except Exception as error:  # the sentence must go out all the same
            log.warning("%s goes without its plot: %s", news.object_id, error)
    return pictures
