"""The population's model: its kernels, its calibration, and what each kind of evidence sees."""

from dataclasses import replace

import numpy as np
import pytest

from streamer.method.fit.star_fit import HARMONICS
from streamer.method.reference.score.average import Average, refolded
from streamer.method.reference.score.columns import shapes_of
from streamer.method.reference.score.context import _search
from streamer.method.reference.score.model import KINDS, Model, Sample
from streamer.method.reference.score.tails import Tail
from tests.evidence_support import (
    Population,
    binaries,
    binary,
    drawn,
    eclipses,
    nights,
    observed,
    pulsator,
    pulsators,
    sawtooth,
)

pytestmark = pytest.mark.filterwarnings("error")


def curves_from(shapes, size=2048):
    spectra = np.zeros((len(shapes), size // 2 + 1), complex)
    spectra[:, 1 : HARMONICS + 1] = shapes[:, ::2] - 1j * shapes[:, 1::2]
    return np.fft.irfft(spectra) * size / 2


def test_alignment_finds_the_best_lag():
    shapes = shapes_of(pulsators().sample.features)[:30]
    turned, correlation = Average(shapes[:1]).align(shapes)
    template, curves = curves_from(shapes[:1])[0], curves_from(shapes)
    by_lag = 2 * np.fft.irfft(np.fft.rfft(curves) * np.fft.rfft(template).conj()) / 2048
    np.testing.assert_allclose(correlation, by_lag.max(axis=1), atol=1e-3)
    expected = [np.roll(curve, -lag) for curve, lag in zip(curves, by_lag.argmax(axis=1), strict=True)]
    np.testing.assert_allclose(curves_from(turned), expected, atol=0.01)


def test_refolding_harmonics_refolds_the_curve():
    shape = shapes_of(pulsators().sample.features)[:1].copy()
    shape[:, HARMONICS:] = 0
    np.testing.assert_allclose(curves_from(refolded(shape, 2))[0], np.tile(curves_from(shape)[0, ::2], 2), atol=1e-6)
    np.testing.assert_array_equal(refolded(refolded(shape, 2), 1 / 2), shape)


def test_the_neighbour_search_matches_sorting():
    rng = np.random.default_rng(0)
    stars = rng.normal(size=(500, 20)).astype("f4")
    queries = np.vstack([stars[:10], rng.normal(size=(10, 20)).astype("f4")])
    counted, tolerance, found = (rng.random((20, 4)) < 0.8).astype("f4"), rng.uniform(1, 9, 20), np.zeros((4, 20))
    _search(queries, counted, tolerance, np.ascontiguousarray(stars.T), 8, 30, found)

    squares = (queries[:, None] - stars).astype(float) ** 2
    squares[np.arange(10), np.arange(10)] = 1e9
    shape = squares[..., :16].sum(axis=2) / tolerance[:, None]
    ordered = np.sort([shape, shape + (squares[..., 16:] * counted[:, None]).sum(axis=2)])
    np.testing.assert_allclose(found[:2], ordered[..., :8].mean(axis=2), rtol=0.01)
    assert (found[2:] >= ordered[..., 29]).all()
    assert (found[2:] <= 1.03 * ordered[..., 30]).all()


def test_a_tail_is_calibrated_and_has_no_floor():
    tail = Tail(np.random.default_rng(0).exponential(size=4000))
    np.testing.assert_allclose(tail(np.array([0.5, 1, 2, 3, 4])), [0.5, 1, 2, 3, 4], rtol=0.1)
    assert (np.diff(tail(np.geomspace(3, 1e12, 50))) > 0).all()
    assert Tail(np.zeros(100))(np.zeros(1)) == 0


def test_fresh_stars_of_a_clean_population_score_uniformly():
    scores = pulsators().score(drawn(pulsator, 2000, seed=7))
    for level in (0.01, 0.05, 0.2, 0.5, 0.8):
        sigma = np.sqrt(level * (1 - level) * (1 / 2000 + 1 / 600))  # of the fresh stars, and of the model's sample
        assert np.mean(scores <= level) == pytest.approx(level, abs=3 * sigma)


def test_a_star_scores_alike_in_the_sample_and_out_of_it():
    stranger = observed(np.random.default_rng(0), eclipses, 0.6)
    sample = Population.of([stranger, *drawn(pulsator, 300, seed=8)]).sample
    stars = sample.features[:20], sample.correlation[:20]
    inside, outside = Model(sample), Model(Sample(sample.features[20:], sample.correlation[20:]))
    assert inside.distances(stars[0])[1, 0] == pytest.approx(outside.distances(stars[0])[1, 0], rel=0.2)
    assert np.abs(inside.score(*stars) - outside.score(*stars)).mean() < 0.05


def test_scores_depend_on_neither_the_order_of_the_sample_nor_the_batch():
    sample, rival = pulsators().sample, binaries().sample
    order = np.random.default_rng(0).permutation(600)
    shuffled = Sample(sample.features[order], sample.correlation[order])
    scores = Model(sample, [rival]).score(sample.features, sample.correlation)
    again = Model(shuffled, [Sample(rival.features[::-1], rival.correlation[::-1])])
    np.testing.assert_array_equal(again.score(sample.features, sample.correlation), scores)
    alone = [again.score(sample.features[i : i + 1], sample.correlation[i : i + 1])[0] for i in range(20)]
    np.testing.assert_allclose(alone, scores[:20], rtol=1e-12)
    assert len(np.unique(scores[scores < 0.5])) == np.sum(scores < 0.5)


def test_a_tight_clump_of_intruders_does_not_vouch_for_itself():
    rng = np.random.default_rng(0)
    clump = [observed(rng, sawtooth, rng.normal(3, 0.01)) for _ in range(20)]  # only their period is wrong
    scores = Population.of(clump + drawn(pulsator, 480, seed=9)).scores
    assert (scores[:20] <= np.sort(scores)[24]).all()


def test_a_large_subtype_is_no_intruder():
    rng = np.random.default_rng(0)
    subtype = [observed(rng, lambda turns: sawtooth(turns, 0.1), rng.normal(0.3, 0.03)) for _ in range(100)]
    assert np.mean(Population.of(subtype + drawn(pulsator, 300, seed=9)).scores[:100] < 0.05) < 0.15


@pytest.mark.parametrize(
    ("kind", "light", "period", "changes"),
    [
        ("correlation", eclipses, 0.57, {}),
        ("shape", lambda turns: sawtooth(-turns), 0.57, {}),
        ("context", sawtooth, 5.7, {}),
        ("context", lambda turns: sawtooth(turns) / 4, 0.57, {"noise": 0.005}),
        ("scatter", sawtooth, 0.57, {"noise": 0.08, "mag_err": np.full(200, 0.02)}),
        ("coherence", lambda turns: sawtooth(turns) * (1 + 0.3 * np.sin(turns / 13)), 0.57, {}),
        ("refolding", lambda turns: sawtooth(2 * turns), 1.14, {}),
        ("refolding", lambda turns: sawtooth(turns * (1 + 0.57 * 1.0027379)), 0.57, {}),
    ],
)
def test_each_kind_of_evidence_sees_its_oddity(kind, light, period, changes):
    star = [observed(np.random.default_rng(0), light, period, **changes)]
    assert pulsators().surprises(star)[kind] > -np.log(0.01)
    assert pulsators().score(star) < 0.05


def test_noise_that_the_errors_admit_does_not_make_a_shape_odd():
    rng = np.random.default_rng(0)
    faint = [observed(rng, sawtooth, 0.57, noise=0.15) for _ in range(20)]
    assert np.median(pulsators().model.distances(pulsators()._prepared(faint)[2])[0]) < 1.2


def test_a_rival_counts_only_against_stars_that_it_suits_better():
    population = Population.of(drawn(pulsator, 200, seed=3), rivals=[binaries()])
    assert (population.surprises(drawn(binary, 10, seed=4))["rivals"] > 3).all()
    assert not population.surprises(drawn(pulsator, 50, seed=5))["rivals"].any()


def test_evidence_can_be_left_out():
    sample = pulsators().sample
    worse = sample.features, sample.correlation - 0.1
    assert (Model(sample).score(*worse) < pulsators().scores).all()
    without = Model(sample, without=["correlation"])
    np.testing.assert_array_equal(without.score(*worse), without.score(sample.features, sample.correlation))
    with pytest.raises(ValueError, match=KINDS[1]):
        Model(sample, without=["colour"])


def folded(curve, **changes):
    return replace(curve, time=None, phase=curve.time / curve.period % 1, **changes)


@pytest.mark.parametrize(
    "strip",
    [
        folded,
        lambda curve: folded(curve, period=None),
        lambda curve: replace(curve, mag_err=None),
        lambda curve: replace(curve, mag=None, mag_err=None, flux=10 ** (-0.4 * curve.mag)),
    ],
)
def test_a_star_is_not_odd_for_lacking_what_the_others_have(strip):
    assert np.mean(pulsators().score([strip(curve) for curve in drawn(pulsator, 100, seed=6)]) < 0.05) < 0.15


DEGENERATE = {
    "identical": lambda rng: [pulsator(rng)] * 30,
    "two stars": lambda rng: [pulsator(rng), binary(rng)],
    "no period": lambda rng: [folded(pulsator(rng), period=None, mag_err=None) for _ in range(30)],
    "five points": lambda rng: [observed(rng, sawtooth, 0.57, time=nights(rng, 5)) for _ in range(30)],
    "one phase": lambda rng: [
        observed(rng, sawtooth, 1.0, time=np.arange(50) + rng.normal(0, 1e-4, 50)) for _ in range(30)
    ],
    "one minute": lambda rng: [observed(rng, sawtooth, 0.57, time=np.linspace(1, 1.0007, 30)) for _ in range(30)],
    "no noise": lambda rng: [observed(rng, sawtooth, 0.57, noise=0.0) for _ in range(30)],
    "two levels": lambda rng: [observed(rng, lambda turns: turns % 1 < 0.02, 0.57, noise=0.0) for _ in range(30)],
    "absurd periods": lambda rng: [replace(pulsator(rng), period=period) for period in np.geomspace(1e-9, 1e9, 30)],
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_stars_get_finite_scores_and_diagnoses(name):
    curves = DEGENERATE[name](np.random.default_rng(0))
    population = Population.of(curves, rivals=[binaries()])
    assert np.isfinite(population.sample.features).all()
    for judge, judged in ((population, curves), (population, drawn(binary, 3, seed=0)), (pulsators(), curves)):
        scores = judge.score(judged)
        assert ((scores > 0) & (scores <= 1)).all()
        for diagnosis in judge.diagnose(judged, rivals=[population]):
            assert np.isfinite([*diagnosis.evidence.values(), diagnosis.suggested_period or 1]).all()
            assert "nan" not in diagnosis.summary
