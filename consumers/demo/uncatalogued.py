"""The simulated stars that come with neither period nor class, and how the search has done on them."""

from dataclasses import replace

import numpy as np

from streamer.curve import Curve, CurveId
from streamer.engine.snapshot import Snapshot

ONE_IN = 100
_DRIFT = 0.25  # cycles over the span, under which a period is right


class Uncatalogued:
    def __init__(self) -> None:
        self._truth: dict[CurveId, Curve] = {}

    def __len__(self) -> int:
        return len(self._truth)

    def withhold(self, curve: Curve) -> Curve:
        self._truth[curve.curve_id] = curve
        return replace(curve, period=None, var_class="")

    def summary(self, snapshot: Snapshot) -> str:
        periods = classes = 0
        stars = snapshot.stars([curve.star_id for curve in self._truth]).values()
        for member in (member for star in stars for member in snapshot.members(star)):
            if (true := self._truth.get(member.curve_id)) and true.period:
                rows, at = member.population.rows, member.position
                periods += abs(1 / rows.period[at] - 1 / true.period) * np.ptp(np.asarray(true.time)) < _DRIFT
                classes += rows.var_class[at] == true.var_class
        return (
            f"Sent with no period or class: {len(self)}; the search got {periods} periods and {classes} classes right"
        )
