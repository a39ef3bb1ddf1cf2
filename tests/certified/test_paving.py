import math
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from oracle import formulas, holds

import verified_uq as vuq

SQUARE = vuq.Model({"x": vuq.Interval(-2, 2), "y": vuq.Interval(-2, 2)})


@pytest.fixture(scope="module")
def disc():
    return SQUARE.pave("x**2 + y**2 < 1", undecided=2e-3)


@given(formulas())
def test_boxes_tile_the_domain_and_are_judged_rightly(formula):
    paving = SQUARE.pave(f"{formula.text} + sin(x + y) > 0", undecided=0.2, workers=1)
    boxes = np.concatenate([paving.safe, paving.failed, paving.undecided])
    assert np.diff(boxes).prod(axis=1).sum() == 16
    for judged, fails in ((paving.safe, False), (paving.failed, True)):
        for (x, _), (_, y) in judged[:20]:
            value = formula.at({"x": x, "y": y})
            assert math.isnan(value) or (value + mp.sin(mp.mpf(x) + y) > 0) == fails


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (vuq.Uniform(lower=-2, upper=2), lambda: mp.pi / 16),
        (vuq.Normal(mean=0, std=0.5), lambda: 1 - mp.exp(-2)),
        (vuq.Discrete(values=[0, 0.5, 2]), lambda: Fraction(4, 9)),
    ],
)
def test_a_paving_is_weighed_again_under_other_laws(disc, law, truth):
    lower, upper = vuq.Model({"x": law, "y": law}).weigh(disc)
    assert holds((lower, upper), truth())
    assert upper - lower < 0.01


def test_weighing_under_a_joint_density(disc):
    joint = vuq.Joint(support={"x": [0, 1], "y": [0, 1]}, density="x + y")
    lower, upper = vuq.Model(joint=joint).weigh(disc)
    assert upper - 0.02 < lower <= Fraction(2, 3) <= upper


def test_weighing_over_an_unknown_constant(disc):
    model = vuq.Model({"x": vuq.Uniform(lower=-2, upper=2), "y": vuq.Interval(0, 0.6)})
    lower, upper = model.weigh(disc)
    assert 0.39 < lower <= Fraction(2, 5)
    assert 0.5 <= upper < 0.51


def test_an_interval_beyond_the_paving_is_refused(disc):
    with pytest.raises(vuq.InputError, match="x reaches beyond"):
        vuq.Model({"x": vuq.Interval(0, 3), "y": 0}).weigh(disc)


def test_an_input_with_one_value_keeps_its_mass():
    model = vuq.Model({"x": vuq.Discrete(values=[1]), "y": vuq.Uniform(lower=0, upper=1)})
    lower, upper = model.weigh(model.pave("x + y > 1.5"))
    assert 0.49 < lower <= 0.5 <= upper < 0.51
