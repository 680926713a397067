"""Which of two copies of a curve is the newer. They may come through different partitions, and so in any order."""

import math
from typing import NamedTuple

import numpy as np

VERSION = np.dtype([("timestamp", np.int64), ("partition", np.int32), ("offset", np.int64)])


class Version(NamedTuple):
    """When, in milliseconds, and where a producer first wrote a curve."""

    timestamp: int = 0
    partition: int = 0
    offset: int = 0

    def supersedes(self, other: "Version") -> bool:
        """Within a partition the order of writing decides, whatever the clocks say. A copy supersedes itself."""
        return self.offset >= other.offset if self.partition == other.partition else self > other


class Arrival(NamedTuple):
    """How a curve came to the engine. One that moves between workers brings what audits have found of it."""

    partition: int = 0
    version: Version = Version()
    exact_score: float = math.nan
    correction: float = 0.0
