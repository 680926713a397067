"""What the programs keep in DuckDB."""
