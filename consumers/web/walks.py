"""Walks through a list whose order changes. Each verdict sorts the shortlist anew, so offsets would skip stars."""

import threading
from collections import OrderedDict

from streamer.curve import StarId

_MOST_WALKS = 2000


class Walks:
    """The stars that each of the latest walks has shown, in order. Any thread may use it."""

    def __init__(self) -> None:
        self._shown: OrderedDict[str, list[StarId]] = OrderedDict()
        self._lock = threading.Lock()

    def shown(self, name: str) -> list[StarId]:
        return self._shown.get(name, [])

    def keep(self, name: str, shown: list[StarId]) -> None:
        with self._lock:
            self._shown[name] = shown
            self._shown.move_to_end(name)
            if len(self._shown) > _MOST_WALKS:
                self._shown.popitem(last=False)
