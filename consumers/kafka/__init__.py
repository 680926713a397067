"""Kafka plumbing that the programs share."""
