"""Each worker serves its own part of the whole under /part/, and `export`, `status` and pages put them together."""

import io
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import anyio
import msgspec
import pyarrow as pa
import pyarrow.parquet as pq
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from consumers.kafka.settings import Cluster
from consumers.runtime.group import PARTITIONS_HEADER, Whole, ask, group_of, whole_of
from consumers.scorer.scorer import Scorer
from consumers.web.access import bearer, same_secret
from consumers.web.questions import QUESTIONS, Holdings, path_of, types_of
from consumers.web.site import Site, body_of
from streamer.engine import star_table, table
from streamer.engine.aggregates import PopulationKey
from streamer.errors import FoldwatchError, Unusable

RANKING, STARS, POPULATIONS = "/part/ranking", "/part/stars", "/part/populations"

_TABLES = {RANKING: table, STARS: star_table}
_TRY_EVERY = 0.5  # seconds
_MOST_BYTES = 2**20  # of a question
_AT_ONCE = 3


class Holding(msgspec.Struct):
    """What one worker holds of a population."""

    population: PopulationKey
    curves: int
    flagged: int


def part_routes(scorer: Scorer, site: Site, key: str) -> list[Route]:
    def rows(path: str, _: bytes) -> bytes:
        pq.write_table(_TABLES[path].part_of(scorer.ranker), file := io.BytesIO())
        return file.getvalue()

    def populations(_: bytes) -> bytes:
        held = scorer.ranker.snapshot().populations
        return msgspec.json.encode([Holding(key, each.held, each.flagged) for key, each in held.items()])

    def view(question: Callable[[Holdings, Any], Any], body: bytes) -> bytes:
        request = msgspec.json.decode(body, type=types_of(question)[0])
        return msgspec.json.encode(site.read(lambda own: question(own, request)))

    parts = {POPULATIONS: populations} | {path: partial(rows, path) for path in _TABLES}
    parts |= {path_of(each): partial(view, each) for each in QUESTIONS}
    turns = anyio.CapacityLimiter(_AT_ONCE)  # not the pages' own, or two workers' pages could wait for each other
    return [_route(path, part, scorer, key, turns) for path, part in parts.items()]


def gather(cluster: Cluster, group: str, topic: str, path: str, patience: float) -> Whole:
    """Ask until the answers cover every partition once, as they do not during a rebalance, or `patience` runs out."""
    deadline = time.monotonic() + patience
    while True:
        members, partitions = group_of(cluster, group, topic)
        if not members:
            raise FoldwatchError(f"no worker of the group {group} is running; --state reads a stopped worker's store")
        if not partitions:
            raise FoldwatchError(f"Kafka at {cluster.bootstrap} has no topic {topic}")
        whole = whole_of(ask(members, path, cluster.broker_timeout), partitions)
        if not whole.missing or time.monotonic() > deadline:
            return whole
        time.sleep(_TRY_EVERY)


def table_in(whole: Whole, path: str) -> pa.Table:
    """The answers to `RANKING` or to `STARS`, as one table."""
    return _TABLES[path].joined([pq.read_table(pa.BufferReader(answer.body)) for answer in whole.answers])


def _route(path: str, part: Callable[[bytes], bytes], scorer: Scorer, key: str, turns: anyio.CapacityLimiter) -> Route:
    def made(request: bytes) -> Response:
        """A part counts only if the worker held the same partitions, whole, from before it was made until after."""
        before, partitions = scorer.assignments, scorer.store.checkpoint().source
        content = None if scorer.health.waiting_for else part(request)
        if content is None or scorer.health.waiting_for or scorer.assignments != before:
            return PlainTextResponse(scorer.health.waiting_for or "its partitions have just changed", 503)
        return Response(content, headers={PARTITIONS_HEADER: " ".join(map(str, partitions))})

    async def answer(request: Request) -> Response:
        if not same_secret(key, bearer(request) or ""):
            return PlainTextResponse("this needs the key that the worker has told its group", 401)
        try:
            return await anyio.to_thread.run_sync(made, await body_of(request, _MOST_BYTES), limiter=turns)
        except (Unusable, msgspec.MsgspecError) as error:
            return PlainTextResponse(str(error), 400)

    return Route(path, answer, methods=["GET", "POST"])
