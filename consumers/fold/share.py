"""Keeps the processes that use one history from taking the same share of the work."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from consumers.fold.settings import Share
from streamer.errors import FoldwatchError
from streamer.store.history_file import locked

_PATIENCE = 0.5  # seconds


@contextmanager
def claim_share(state: Path, share: Share, topics: Iterable[str]) -> Iterator[None]:
    """Be the one process that reads the partitions of `share` in `topics`, for the block.

    Others may read other topics meanwhile, such as another broker's, if they divide the curves into as many shares.
    """
    state.mkdir(parents=True, exist_ok=True)
    ending = f"-of-{share.of}.topic-"
    with ExitStack() as claims:
        for topic in set(topics):
            name = f"share-{share.number}{ending}{zlib.crc32(topic.encode())}.lock"
            claims.enter_context(_claimed(state / name, share))
        for other in state.glob("share-*.lock"):
            if ending not in other.name:
                with _claimed(other, share):
                    pass
        yield


def try_sending(state: Path, share: Share) -> AbstractContextManager[bool]:
    """Says whether this is the one process that sends the curves of `share`, for the block."""
    return locked(state / f"sender-{share.number}-of-{share.of}.lock", _PATIENCE)


@contextmanager
def _claimed(file: Path, share: Share) -> Iterator[None]:
    with locked(file, _PATIENCE) as ours:
        if not ours:
            theirs = file.name.partition(".")[0].removeprefix("share-").replace("-of-", "/")
            raise FoldwatchError(
                f"another process is using {file.parent} as --share {theirs}, which overlaps {share}; "
                "give each of N processes its own --share, from 1/N to N/N"
            )
        yield
