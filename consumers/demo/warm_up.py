"""Fills the cache of compiled kernels by ranking a few simulated stars. The demo and the Dockerfile run it."""

from streamer.ranking import rank
from streamer.settings import Settings
from streamer.simulation import simulate


def warm_up() -> None:
    curves = (star.curve for star in simulate(360, points=100, odd_share=0.1))
    rank(curves, audit=True, settings=Settings(flag_fraction=0.2))


if __name__ == "__main__":
    warm_up()
