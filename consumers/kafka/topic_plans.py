"""How each topic should be set up, and how that gives way to a cluster's bounds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from consumers.kafka.clients import MAX_RECORD_BYTES


@dataclass(frozen=True)
class Plan:
    """`required` keeps the data safe. `preferred` is tuning, which a cluster may bound or refuse."""

    required: Mapping[str, str]
    preferred: Mapping[str, str]
    partitions: int | None = None  # None: as many as the curves have
    replicas: int = -1  # -1: the cluster's default
    lasting: bool = True  # whether workers rebuild their state from it, so that it must not expire

    @property
    def configs(self) -> dict[str, str]:
        return {**self.required, **self.preferred}

    def __str__(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in {"partitions": self.partitions, **self.configs}.items())

    def sized(self, partitions: int, replicas: int) -> "Plan":
        """With three replicas or more, a write counts once two have it: one broker may then fail, or be lost."""
        quorum = {"min.insync.replicas": "2"} if replicas >= 3 else {}
        preferred = {**quorum, **self.preferred}
        return replace(self, partitions=self.partitions or partitions, replicas=replicas, preferred=preferred)

    def yielding_to(self, refusal: str) -> "Plan | None":
        """The plan to try after a cluster has refused this one in these words, or None if there is nothing to give.

        A refusal that names a setting and one other number is taken to state its bound. A setting that is named with
        no bound is left to the cluster; if none is named, the last of `preferred` is.
        """
        if not self.preferred:
            return None
        named = [key for key in self.preferred if key in refusal]
        key = (named or list(self.preferred))[-1]
        numbers = set(re.findall(r"(?<![\w.-])\d+(?:\.\d+)?(?![\w-]|\.\w)", refusal))
        bounds = numbers - {self.preferred[key]}
        if named and len(bounds) == 1:
            return replace(self, preferred={**self.preferred, key: bounds.pop()})
        return replace(self, preferred={other: value for other, value in self.preferred.items() if other != key})


_COMPACT = {"cleanup.policy": "compact"}
_LARGE = {"max.message.bytes": str(MAX_RECORD_BYTES)}
# A store or a subscriber that lags catches up from these messages, so compaction leaves the last week alone.
_WEEK = {"min.compaction.lag.ms": str(7 * 86_400_000)}
# Only the latest sums matter and each worker reads them all at its start; the open segment is never compacted.
_BRISK = {"segment.bytes": str(16 * 2**20), "segment.ms": "600000", "min.cleanable.dirty.ratio": "0.1"}

# By role. The most needed of the preferred settings comes first.
_PLANS = {
    "curves": Plan(_COMPACT, _WEEK | _LARGE),
    "search": Plan(_COMPACT, _WEEK | _LARGE),
    "changelog": Plan({"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}, {}, partitions=1),
    "rejects": Plan({"cleanup.policy": "delete"}, {}, lasting=False),
    "streams": Plan({"cleanup.policy": "delete"}, {"retention.ms": "86400000"}, partitions=1, lasting=False),
    "verdicts": Plan(_COMPACT, _WEEK, partitions=1),
    "populations": Plan(_COMPACT, _LARGE | _BRISK, partitions=1),
    "audits": Plan(_COMPACT, _LARGE | _BRISK, partitions=1),
}
_NOTICES = Plan(_COMPACT, _WEEK)


def plan_of(role: str) -> Plan:
    """A role with no plan of its own is kept as the alerts are."""
    return _PLANS.get(role, _NOTICES)
