"""Speed, memory and accuracy, measured. Each module prints Markdown, and takes `--quick` for a smoke test."""
