"""`fold` and `search` in the flow: simulated points for the one, and stars without periods for the other."""

import json
from dataclasses import replace

from consumers.kafka.partitioning import home_partition
from tests.curves import pair, sawtooth

FOLDED, SEARCHED = "folded", "searched"  # their surveys
PERIOD = 3.21

_OBSERVED = [sawtooth(f"observed-{number}", number, points=4000, period=PERIOD) for number in range(4)]
_FIRST_POINTS = 120


class Tributaries:
    """Their input flows from the start, though they may begin later."""

    def __init__(self, fleet):
        self._kafka, self._points_topic = fleet.kafka, f"{fleet.kafka.group}.points"
        catalog = fleet.folder / "catalog.csv"
        catalog.write_text("object_id,var_class,period\n" + "".join(f"{c.object_id},CEP,{PERIOD}\n" for c in _OBSERVED))
        self.fold = fleet.add("fold", "--topic", self._points_topic, "--catalog", catalog, "--republish-after", 2)
        self.search = fleet.add("search", "--min-period", 2, "--max-period", 5)
        self.points, self.unlabelled = 0, 0  # of each observed star; and stars
        self._kafka.create_plain(self._points_topic, replicas=len(self._kafka.cluster.servers))
        self._kafka.create(self._kafka.topics.search_topic)
        self._partitions = self._kafka.topics.partitions  # of the search topic, which gains none

    def start(self, tree):
        self.fold.start(tree=tree)
        self.search.start(tree=tree)

    def await_results(self):
        self.fold.until(lambda: self.fold.metric("fold_points_total"), "points to be folded")
        self.search.until(lambda: self.search.metric("search_curves_total"), "a period to be found")

    def flow(self, publisher):
        """One more point of each observed star, and now and then a star to search."""
        new = range(self.points, min(max(self.points + 1, _FIRST_POINTS), len(_OBSERVED[0].time)))
        for curve in _OBSERVED if new else ():
            names = {"survey": FOLDED, "object_id": curve.object_id, "band": "V"}
            points = [names | {"time": curve.time[i], "mag": curve.mag[i], "mag_err": curve.mag_err[i]} for i in new]
            publisher.send(self._points_topic, None, json.dumps(points).encode())
        self.points = new.stop
        if self.points % 4 == 0:
            curve = sawtooth(f"unlabelled-{self.unlabelled}", self.unlabelled, 80, period=PERIOD, survey=SEARCHED)
            key, value = pair(replace(curve, period=None))
            home = home_partition(key, self._partitions)
            publisher.send(self._kafka.topics.search_topic, key, value, partition=home)
            self.unlabelled += 1

    def finish(self):
        for service in (self.fold, self.search):
            service.kill()
            service.start("--until-idle")
        for service in (self.fold, self.search):
            service.wait()

    @property
    def expected(self):
        """The survey, name and number of points of each curve that they must have published in the end."""
        observed = [(FOLDED, curve.object_id, self.points) for curve in _OBSERVED]
        return observed + [(SEARCHED, f"unlabelled-{number}", 80) for number in range(self.unlabelled)]
