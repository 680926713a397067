import tracemalloc
from itertools import islice

import numpy as np
import pytest

import streamer
from streamer.method.paper.centroid import quantize, restore
from streamer.method.paper.cleaning import clean
from streamer.method.paper.exact import PairTable, deal_subsets, mean_similarity, similarity_matrix, weights_of
from streamer.method.paper.pairs import Pairs
from streamer.method.paper.preprocess import preprocess
from tests.curves import profiles, survey
from tests.support import survey_data


@pytest.fixture(scope="module")
def stars():
    made = profiles(survey(45, points=70, classes=("CEP", "RRL", "EB"), odd_share=0.2))
    return quantize(made.shape), made.error


def direct_matrix(shapes, errors):
    """The paper's weighted r², summed at each lag in float64."""
    curves, weights = restore(shapes).astype(float), 1 / errors.astype(float) ** 2
    lagged = (np.arange(256) - np.arange(256)[:, None]) % 256
    matrix, x, wx = np.empty((len(curves), len(curves))), curves.T, weights.T
    for j, (curve, weight) in enumerate(zip(curves, weights, strict=True)):
        y, wy = curve[lagged], weight[lagged]
        matrix[:, j] = np.max(((wy * y) @ x) * (y @ (wx * x)) / ((wy @ x**2) * (y**2 @ wx)), axis=0)
    return np.minimum(matrix, 1)


@pytest.mark.parametrize("count", [2, 15, 16, 17, 45])
def test_the_weighted_matrix_is_the_direct_sum_over_lags(stars, count):
    shapes, errors = stars[0][:count], stars[1][:count]
    assert (errors.max(axis=1) / errors.min(axis=1)).min() > 1.5
    expected = direct_matrix(shapes, errors)
    # Weights are held to 11 bits, and their roundings average out over 256 terms.
    assert similarity_matrix(shapes, weights_of(errors)) == pytest.approx(expected, abs=1e-4)
    means = (expected.sum(axis=1) - 1) / (count - 1)
    assert mean_similarity(shapes, weights_of(errors)) == pytest.approx(means, abs=1e-4)


def assert_exact(shapes, weights):
    """Given the same weights, only the rounding of single precision is left."""
    expected = direct_matrix(shapes, weights.astype(float) ** -0.5)
    assert similarity_matrix(shapes, weights) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("name", "band"), [("asas_eb", None), ("eros1_lmc", "B")])
def test_real_noisy_curves_get_their_best_lags(name, band):
    curves = list(islice(streamer.read(survey_data(f"{name}.parquet"), band=band), 400))
    made = preprocess(clean(curves, 20).points)
    by_roughness = np.argsort(np.diff(made.shape).std(axis=1))
    chosen = np.r_[by_roughness[-25:], by_roughness[::20]]
    assert_exact(quantize(made.shape[chosen]), weights_of(made.error[chosen]))


def test_the_bound_holds_for_curves_that_no_smoothing_has_touched():
    """White noise, spikes and the highest harmonics, of which the even lags tell nothing about the odd ones."""
    rng, node = np.random.default_rng(0), np.arange(256)
    waves = [np.cos(2 * np.pi * harmonic * node / 256 + harmonic) for harmonic in (40, 63, 64, 65, 127, 128)]
    curves = np.vstack([rng.normal(size=(12, 256)), np.eye(256)[[0, 1, 78, 255]], *waves])
    shapes = quantize((curves - curves.mean(axis=1, keepdims=True)) / curves.std(axis=1, keepdims=True))
    assert_exact(shapes, weights_of(rng.uniform(1, 4, curves.shape)))
    assert similarity_matrix(shapes, None) == pytest.approx(direct_matrix(shapes, np.ones(curves.shape)), abs=1e-5)


def test_the_unweighted_matrix_is_the_direct_sum_with_equal_errors(stars):
    shapes, errors = stars
    matrix = similarity_matrix(shapes, None)
    assert matrix == pytest.approx(direct_matrix(shapes, np.ones_like(errors)), abs=2e-6)
    assert np.abs(matrix - direct_matrix(shapes, errors)).max() > 0.02


def test_threads_change_nothing(stars):
    shapes, weights = stars[0], weights_of(stars[1])
    assert np.array_equal(mean_similarity(shapes, weights, threads=3), mean_similarity(shapes, weights))


def test_a_mirrored_curve_counts_as_alike(stars):
    both = np.stack([stars[0][0], -np.roll(stars[0][0], 50)])
    assert similarity_matrix(both, None)[0, 1] == pytest.approx(1, abs=1e-5)


def test_one_point_that_outweighs_all_others_gives_no_wild_value(stars):
    shapes, errors = stars[0], stars[1].copy()
    errors[::2, 17] = 1e-9
    matrix = similarity_matrix(shapes, weights_of(errors))
    assert ((matrix > 0) & (matrix <= 1)).all()


def test_memory_grows_with_the_curves_and_not_with_the_pairs(stars):
    def peak(copies):
        tracemalloc.start()
        mean_similarity(np.tile(stars[0], (copies, 1)), None)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    mean_similarity(stars[0], None)
    assert peak(45) - (middle := peak(30)) < 1.1 * (middle - peak(15))


def test_a_table_is_filled_in_for_new_curves_alone(stars, monkeypatch):
    shapes, weights, kept = stars[0], weights_of(stars[1]), np.array([0, 3, 4, 9, *range(12, 30)])
    mean_similarity(shapes[:30], weights[:30], table=(older := PairTable(30)))
    now = np.r_[kept, 30:45]
    expected, table = mean_similarity(shapes[now], weights[now]), PairTable(len(now))
    table.carry_over(older, kept)
    monkeypatch.setattr(Pairs, "strip", lambda *given, strip=Pairs.strip: firsts.append(given[1]) or strip(*given))
    firsts = []
    assert mean_similarity(shapes[now], weights[now], table=table) == pytest.approx(expected, abs=1e-6)
    assert firsts == [len(kept)]


@pytest.mark.parametrize("threads", [1, 2])
def test_the_work_can_be_abandoned(stars, threads):
    def pause():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        mean_similarity(stars[0], None, threads, pause)


def test_subsets_hold_every_star_once_and_the_same_mix():
    fast = np.random.default_rng(0).exponential(size=1003)
    subsets = deal_subsets(fast, 100)
    assert sorted(np.concatenate(subsets)) == list(range(1003))
    assert {len(subset) for subset in subsets} == {91, 92}
    assert np.ptp([np.median(fast[subset]) for subset in subsets]) < 0.04
