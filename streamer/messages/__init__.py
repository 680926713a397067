"""The messages of all topics, in JSON. `schemas/` describes them for other languages."""

SCHEMA_VERSION = 1
