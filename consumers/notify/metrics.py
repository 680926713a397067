"""The metrics of `foldwatch notify`. Each has a label with the target's name."""

from consumers.runtime.health import Health
from consumers.runtime.metrics import ServiceMetrics

OUTCOMES = ("wanted", "filtered", "unreadable")


class NotifyMetrics(ServiceMetrics):
    def __init__(self, health: Health) -> None:
        super().__init__("foldwatch_notify", health)
        self.notices = self._counter("notices", "Entries and events read, by what became of them", "target", "outcome")
        self.messages = self._counter("messages", "Messages that the target took", "target")
        self.failures = self._counter("failures", "Tries that failed, and will be repeated", "target")
        self.set_aside = self._counter("set_aside", "Messages that the target refused for good", "target")
        self.failing = self._gauge("failing", "1 while the target does not take its next message", "target")
        self.lag = self._gauge("lag_messages", "Offsets that are not yet dealt with, a digest's too", "target")

    def add(self, target: str) -> None:
        """A series that begins with its first events hides them from rate()."""
        for metric in (self.messages, self.failures, self.set_aside, self.failing, self.lag):
            metric.labels(target)
        for outcome in OUTCOMES:
            self.notices.labels(target, outcome)
