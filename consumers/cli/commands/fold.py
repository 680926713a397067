"""Turn ZTF or Rubin alerts, or JSON points, into light curves, and publish them for scoring or for the search."""

from consumers.fold.settings import FoldSettings

Options = FoldSettings


def main(options: Options) -> None:
    from consumers.fold.check import check
    from consumers.fold.service import fold
    from consumers.runtime.shutdown import stop_on_signals

    if options.check:
        for line in check(options):
            print(line, flush=True)
        return
    with stop_on_signals() as stop:
        print(fold(options, stop))
