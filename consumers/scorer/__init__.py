"""The service behind `foldwatch run`."""
