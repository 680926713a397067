"""The running state that `scan` and the service share: populations, their scores, flags and audits."""
