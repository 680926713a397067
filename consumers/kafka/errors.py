"""What can go wrong with a cluster, in words that say what to do."""

from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from consumers.kafka.settings import Cluster
from streamer.errors import FoldwatchError


class BrokerUnreachable(FoldwatchError):
    """No broker answered in time. Trying again may help."""


class AccessDenied(FoldwatchError):
    """TLS, the login or an ACL refused us. Trying again will not help."""


def explain(error: BaseException, cluster: Cluster, doing: str) -> FoldwatchError:
    """Our error for one of kafka-python's; `doing` completes "cannot ..."."""
    if isinstance(error, FoldwatchError):
        return error
    if isinstance(error, errors.AuthorizationError):
        return AccessDenied(f"Kafka at {cluster.bootstrap} does not allow this user to {doing}: {error}")
    if isinstance(error, errors.RetriableError | errors.Cancelled):
        return BrokerUnreachable(f"cannot {doing}: Kafka at {cluster.bootstrap} does not answer ({error})")
    return FoldwatchError(f"cannot {doing} at {cluster.bootstrap}: {error}")


@contextmanager
def explained(cluster: Cluster, doing: str) -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as error:
        raise explain(error, cluster, doing) from error
