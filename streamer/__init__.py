"""Foldwatch's library: finds the odd ones among periodic variable stars.

    import streamer
    print(streamer.explain("curve.csv", period=0.55))
    ranking = streamer.rank(streamer.read("cepheids.parquet", band="I"))
    print(ranking.to_arrow())

The names here are the public API. The modules beneath may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamer.curve import Curve
    from streamer.errors import FoldwatchError
    from streamer.explaining import explain
    from streamer.explanation import Explanation
    from streamer.ranking import Ranking, rank, similarity_matrix
    from streamer.readers.files import read
    from streamer.replaying import Replay, replay
    from streamer.settings import Settings

__all__ = [
    "Curve",
    "Explanation",
    "FoldwatchError",
    "Ranking",
    "Replay",
    "Settings",
    "explain",
    "rank",
    "read",
    "replay",
    "similarity_matrix",
]

# Imported on first use, since the command line must not wait for numpy to print its help.
_HOMES = {"Curve": "curve", "FoldwatchError": "errors", "Settings": "settings", "read": "readers.files"}
_HOMES |= {"Replay": "replaying", "replay": "replaying", "Explanation": "explanation", "explain": "explaining"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'ranking')}"), name)


def __dir__() -> list[str]:
    return __all__
