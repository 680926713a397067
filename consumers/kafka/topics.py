"""Creates the topics that are missing, and checks those that exist."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from consumers.kafka.clients import MAX_RECORD_BYTES, admin
from consumers.kafka.errors import AccessDenied, BrokerUnreachable, explained
from consumers.kafka.settings import Cluster, Topics
from consumers.kafka.topic_checks import Finding, TopicState, findings_of
from consumers.kafka.topic_plans import Plan, plan_of
from streamer.errors import FoldwatchError

log = logging.getLogger(__name__)

T = TypeVar("T")

_SAFE_REPLICAS = 3
_MOST_TRIES = 20  # to create a topic, each giving way on one setting
_CREATED = errors.NoError, errors.TopicAlreadyExistsError, errors.RequestTimedOutError  # the last goes on anyway


@dataclass(frozen=True)
class TopicInfo:
    """Two are equal if they are of the same topic, with the same partitions."""

    partitions: int
    topic_id: str  # differs for a topic that was deleted and made again; empty before Kafka 2.8
    expires: bool = field(default=False, compare=False)  # whether retention deletes its messages
    max_bytes: int = field(default=MAX_RECORD_BYTES, compare=False)  # of a batch of records

    def differs_from(self, described: Mapping[str, Any]) -> bool:
        """Whether `describe_topics` shows the topic deleted, made anew or with more partitions."""
        if described["error_code"]:
            return errors.for_code(described["error_code"]) is errors.UnknownTopicOrPartitionError
        return TopicInfo(len(described["partitions"]), str(described.get("topic_id") or "")) != self


def ensure_topics(cluster: Cluster, topics: Topics, names: Iterable[str]) -> dict[str, TopicInfo]:
    """Create the missing ones among `names`, wait until all have leaders, and log what is wrong with them.

    One that is not in `topics` must exist, and is not checked.
    """
    names = list(dict.fromkeys(names))
    return ask_cluster(
        cluster, f"set up the topics {', '.join(names)}", lambda client: _ensure(client, cluster, topics, names)
    )


def check_topics(cluster: Cluster, topics: Topics) -> list[Finding]:
    """What is wrong with those of `topics` that exist, the worst first. It changes nothing."""

    def check(client: KafkaAdminClient) -> list[Finding]:
        found = {name: topic for name, topic in _describe(client, topics.roles).items() if topic["partitions"]}
        return _findings(client, cluster, topics, _states(client, found))

    return ask_cluster(cluster, "check the topics", check)


def ask_cluster(cluster: Cluster, doing: str, work: Callable[[KafkaAdminClient], T]) -> T:
    """A broker that has died stays listed for some seconds, and the admin client tries no other by itself."""
    deadline = time.monotonic() + cluster.broker_timeout
    with explained(cluster, doing), admin(cluster) as client:
        while True:
            try:
                return work(client)
            except errors.RetriableError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)


def _ensure(client: KafkaAdminClient, cluster: Cluster, topics: Topics, names: list[str]) -> dict[str, TopicInfo]:
    found = _describe(client, [*names, topics.curves_topic])
    if missing := [name for name in names if not _exists(found[name])]:
        for name in set(missing) - topics.roles.keys():
            raise FoldwatchError(f"Kafka at {cluster.bootstrap} has no topic {name}, or hides it from this user")
        partitions = len(found[topics.curves_topic]["partitions"]) or topics.partitions
        replicas = topics.replication_factor or _safe_replicas(client, missing[0])
        _create(client, cluster, {name: plan_of(topics.roles[name]).sized(partitions, replicas) for name in missing})
    found = _await_leaders(client, cluster, names)
    states = _states(client, found)
    # A broker may not yet know the settings of a topic that is a moment old.
    settled = [state for state in states if state.configs or state.name not in missing]
    for finding in _findings(client, cluster, topics, settled):
        log.log(logging.ERROR if finding.loses_data else logging.WARNING, "%s", finding)
    return {state.name: _info(found[state.name], state) for state in states}


def _describe(client: KafkaAdminClient, names: Iterable[str]) -> dict[str, Any]:
    return {topic["name"]: topic for topic in client.describe_topics(sorted(set(names)))}


def _exists(topic: Mapping[str, Any]) -> bool:
    unseen = errors.UnknownTopicOrPartitionError, errors.TopicAuthorizationFailedError, errors.InvalidTopicError
    return errors.for_code(topic["error_code"]) not in unseen


def _states(client: KafkaAdminClient, found: Mapping[str, Any]) -> list[TopicState]:
    resources = [ConfigResource("TOPIC", name) for name in found]
    configs = client.describe_configs(resources, config_filter="all")["topic"] if found else {}
    return [
        TopicState(
            name,
            {key: config["value"] for key, config in configs[name].items() if config["value"] is not None},
            min(len(partition["replica_nodes"]) for partition in topic["partitions"]),
        )
        for name, topic in found.items()
    ]


def _findings(client: KafkaAdminClient, cluster: Cluster, topics: Topics, states: list[TopicState]) -> list[Finding]:
    brokers = _count_brokers(client)
    findings = [
        finding
        for state in states
        if state.name in topics.roles
        for finding in findings_of(state, plan_of(topics.roles[state.name]), brokers, cluster.bootstrap)
    ]
    return sorted(findings, key=lambda finding: (not finding.loses_data, finding.topic))


def _info(topic: Mapping[str, Any], state: TopicState) -> TopicInfo:
    max_bytes = int(state.configs.get("max.message.bytes", MAX_RECORD_BYTES))
    return TopicInfo(len(topic["partitions"]), str(topic.get("topic_id") or ""), bool(state.expiry), max_bytes)


def _count_brokers(client: KafkaAdminClient) -> int:
    return len(client.describe_cluster()["brokers"])


def _safe_replicas(client: KafkaAdminClient, name: str) -> int:
    """Three where there are as many brokers, unless the cluster's default is more. Kafka's own default is one."""
    (trial,) = client.create_topics([name], validate_only=True, raise_errors=False)["topics"]
    return max(min(_SAFE_REPLICAS, _count_brokers(client)), trial.get("replication_factor", -1))


def _create(client: KafkaAdminClient, cluster: Cluster, plans: Mapping[str, Plan]) -> None:
    refused = {name: answer for name, plan in plans.items() if (answer := _create_one(client, name, plan))}
    if not refused:
        return
    needs = "; ".join(sorted(f"{name} ({plans[name]})" for name in refused))
    error, cause = next(iter(refused.values()))
    if issubclass(error, errors.AuthorizationError):
        raise AccessDenied(
            f"Kafka at {cluster.bootstrap} lets this user neither see nor create topics that it needs. "
            f"Have them created, with access for this user: {needs}"
        )
    kind = BrokerUnreachable if issubclass(error, errors.RetriableError) else FoldwatchError
    hint = "; see --replication-factor" * ("replication" in cause.lower())
    raise kind(f"Kafka at {cluster.bootstrap} did not create topics ({cause}{hint}). These are needed: {needs}")


def _create_one(client: KafkaAdminClient, name: str, wanted: Plan) -> tuple[type[Exception], str] | None:
    """Give way to the cluster's policy as far as is safe. Returns its last refusal, if that was not far enough."""
    plan = wanted
    for _ in range(_MOST_TRIES):
        request = {"num_partitions": plan.partitions, "replication_factor": plan.replicas, "configs": plan.configs}
        (answer,) = client.create_topics({name: request}, raise_errors=False)["topics"]
        if (error := errors.for_code(answer["error_code"])) in _CREATED:
            if changed := [key for key, value in wanted.configs.items() if plan.configs.get(key) != value]:
                bounds = ", ".join(f"{key}={plan.configs.get(key, 'its default')}" for key in changed)
                log.info("the topic %s keeps to the cluster's bounds: %s", name, bounds)
            return None
        cause = answer["error_message"] or error.__name__
        bounded = error in (errors.PolicyViolationError, errors.InvalidConfigurationError)
        if not bounded or not (modest := plan.yielding_to(cause)):
            break
        plan = modest
    return error, cause


def _await_leaders(client: KafkaAdminClient, cluster: Cluster, names: list[str]) -> dict[str, Any]:
    deadline = time.monotonic() + cluster.broker_timeout
    while True:
        found = _describe(client, names) if names else {}
        waiting = [name for name in names if not _has_leaders(found[name])]
        if not waiting:
            return {name: found[name] for name in names}
        if time.monotonic() > deadline:
            raise BrokerUnreachable(f"Kafka at {cluster.bootstrap} has no leader for {', '.join(waiting)}")
        time.sleep(0.05)


def _has_leaders(topic: Mapping[str, Any]) -> bool:
    return bool(topic["partitions"]) and all(partition["leader_id"] >= 0 for partition in topic["partitions"])
