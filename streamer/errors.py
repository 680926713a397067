"""The failures that a user can cause and mend."""


class FoldwatchError(Exception):
    """A failure whose message names the cause and can be shown as it is, with no traceback."""


class Unusable(FoldwatchError):
    """One curve or message cannot be used; the others can.

    `reason` is one of a few fixed words, fit for a metric label. `detail` is a sentence about this case.
    """

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"
