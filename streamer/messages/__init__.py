"""The JSON messages: curves, alerts and rejects. `schemas/` describes them for other languages."""

SCHEMA_VERSION = 1
