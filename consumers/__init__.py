"""The programs behind the `foldwatch` command. Nothing here is a public Python API."""
