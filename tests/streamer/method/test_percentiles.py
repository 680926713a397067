import numpy as np
import pytest

from streamer.method.percentiles import Percentiles, QuantileSketch


def test_exactly_the_oddest_share_is_under_the_threshold():
    scores = np.random.default_rng(0).normal(size=1429)
    percentiles = Percentiles(scores)
    assert np.count_nonzero(percentiles.share(scores) <= 0.05) == 71
    assert percentiles.threshold(0.05) == np.sort(scores)[70]


@pytest.mark.parametrize("share", [0.001, 0.05, 0.5, 1])
@pytest.mark.parametrize("others", [0, 3000])
def test_no_score_above_the_ceiling_is_within_the_share(share, others):
    scores = np.random.default_rng(2).normal(size=others + 1000).round(2)
    percentiles, new = Percentiles(scores[:1000], [QuantileSketch.of(scores[1000:])]), np.linspace(-5, 5, 4001)
    assert (new[percentiles.share(new) <= share] <= percentiles.ceiling(share)).all()
    assert share > 0.05 or percentiles.ceiling(share) < 0


def test_a_crowd_of_equal_scores_is_never_among_the_oddest():
    percentiles = Percentiles(np.ones(200))
    assert percentiles.share(np.ones(1)) == 1
    assert np.isnan(percentiles.threshold(0.05))


def test_outlines_of_other_shares_give_nearly_the_true_percentile():
    scores = np.random.default_rng(1).beta(8, 1, size=60_000)
    own, *others = np.split(scores, 6)
    merged = Percentiles(own, [*map(QuantileSketch.of, others), QuantileSketch.of(np.empty(0))])
    assert merged.size == len(scores)
    true = Percentiles(scores).share(own)
    assert merged.share(own)[true > 0.01] == pytest.approx(true[true > 0.01], rel=0.02)
