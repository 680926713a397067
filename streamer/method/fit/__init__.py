"""One model of a star, and its fit. Begin with `star_fit`.

    m(t) = zero(band, instrument) + level(t) + size(t) · wave(t / P + phase(t))

The plain star has only the zero points and the wave. Each phenomenon adds a term to the level, the size or the phase.
"""
