"""Simulated stars that give a release something to store of every kind."""

from streamer.simulation import simulate
from tests.curves import changed
from tests.event_support import NOW, star, until


def two_modes():
    """Cepheids with a second period, which belong on the shortlist."""
    stars = simulate(100, 1, points=120, classes=["CEP"], odd_share=1)
    return [changed(one.curve, object_id=f"two-{n}") for n, one in enumerate(stars) if one.oddity == "second period"]


def fading(nights):
    """A star as it is known after so many nights. It fades on the tenth, and is back on the eighteenth."""
    return until(star("fading", lambda days: (0.4 * (days < 8), 1, 0)), NOW + nights)
