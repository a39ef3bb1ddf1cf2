import pytest
from scipy import stats

import verified_uq as vuq


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(1, 2),
        stats.truncnorm(-1, float("inf"), loc=1, scale=2),
        stats.lognorm(0.3, scale=2),
        stats.uniform(1, 2),
        stats.triang(0.25, 1, 4),
        stats.beta(2, b=3, scale=4),
        stats.gamma(2.5, 1, 0.5),
        stats.expon(scale=3),
        stats.weibull_min(1.5, scale=2),
        stats.gumbel_r(1, 2),
        stats.t(4, 1),
        stats.rv_discrete(values=([1, 2, 4], [0.5, 0.25, 0.25])),
    ],
)
def test_frozen_laws_keep_their_meaning(law):
    result = vuq.Model({"x": law}).probability("x <= 2.5", rtol=1e-8)
    assert (result.lower, result.upper) == pytest.approx((law.cdf(2.5),) * 2, rel=2e-8)


@pytest.mark.parametrize(
    ("law", "cause"),
    [(stats.norm, "not frozen"), (stats.laplace(), "not a family"), (stats.norm(0, -1), "scale")],
)
def test_other_laws_are_refused(law, cause):
    with pytest.raises(vuq.InputError, match=cause):
        vuq.Model({"x": law})
