"""`foldwatch notify`: a thread for each target, so that one that is down or slow holds up no other."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from consumers.notify.metrics import NotifyMetrics
from consumers.notify.reader import NoticeReader
from consumers.notify.sender import Sender
from consumers.notify.settings import NotifySettings
from consumers.notify.target import Target, open_targets
from consumers.notify.wording import Message, Paragraph
from consumers.runtime.health import Health
from consumers.web.server import application, serve
from streamer.errors import FoldwatchError

USUAL_PORT = 8645


class _JointHealth(Health):
    """That of the sender that fares worst."""

    senders: Sequence[Sender] = ()

    @property
    def silence(self) -> float:
        return max((sender.health.silence for sender in self.senders), default=0.0)

    def why_unhealthy(self) -> str | None:
        return next((f"{s.name}: {why}" for s in self.senders if (why := s.health.why_unhealthy())), None)

    def why_unready(self) -> str | None:
        problems = [f"{s.name}: {why}" for s in self.senders if (why := s.health.why_unready())]
        return "\n".join(problems) or None if self.senders else "starting"


def notify(settings: NotifySettings, stop: threading.Event) -> str:
    """Work until `stop` is set, or all is sent if the settings say so. Return a summary."""
    targets = open_targets(settings.addresses(), settings.plots)
    if settings.test:
        return _try_out(targets, settings.page)
    metrics = NotifyMetrics(health := _JointHealth())
    with ExitStack() as opened:
        opened.enter_context(serve(application(metrics.registry, health), settings.http, USUAL_PORT))
        senders = []
        for target in targets:
            group = f"{settings.group}.notify.{target.name}{'.digest' if settings.digest else ''}"
            notices = NoticeReader(settings.cluster, settings.topics, group, settings.from_start)
            senders.append(Sender(settings, target, opened.enter_context(closing(notices)), metrics))
        health.senders = senders

        def run(sender: Sender) -> None:
            try:
                sender.run(stop)
            finally:
                if not settings.until_idle:  # a service that has lost a target must not look as if it worked
                    stop.set()

        with ThreadPoolExecutor(len(senders), "sender") as threads:
            ends = [threads.submit(run, sender) for sender in senders]
        for end in ends:
            end.result()
    counts = (f"{s.sent:,} to {s.name}" + f" ({s.set_aside:,} set aside)" * bool(s.set_aside) for s in senders)
    return f"Messages sent: {', '.join(counts)}"


def _try_out(targets: Sequence[Target], page: str) -> str:
    message = Message("Foldwatch: a test", [Paragraph("New entries and events will come here.", page)])
    outcomes = {target.name: target.send(target.pack(message)[0]) for target in targets}
    if refusals := [f"{name} does not take a message ({refusal})" for name, refusal in outcomes.items() if refusal]:
        raise FoldwatchError("; ".join(refusals))
    return f"Sent a test to {', '.join(outcomes)}"
