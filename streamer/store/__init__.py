"""What the programs keep: `fold` its history in SQLite, and the others their stores in DuckDB."""
