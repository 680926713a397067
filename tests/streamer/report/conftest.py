import pytest

from streamer.ranking import Scan
from streamer.settings import Settings


@pytest.fixture(scope="session")
def ranked():
    def ranked(curves, **settings):
        scan = Scan(Settings(**settings))
        scan.add(curves)
        scan.finish(audit=False)
        assert not scan.rejected
        return scan.ranker

    return ranked
