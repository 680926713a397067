"""`foldwatch demo`: the whole product on one machine, from an empty broker to a report."""
