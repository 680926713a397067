"""A real Apache Kafka on loopback, with no set-up."""

from streamer.errors import FoldwatchError


class KafkaUnavailable(FoldwatchError):
    """Kafka's jars, or a Java to run them, cannot be had on this machine."""
