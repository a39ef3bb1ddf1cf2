from fractions import Fraction

import pytest
from oracle import assert_converged_on

import verified_uq as vuq


def model_with(density):
    return vuq.Model(joint=vuq.Joint(support={"x": [0, 1], "y": [0, 1]}, density=density))


def test_a_joint_density_ties_its_inputs():
    model = model_with("x + y")
    assert_converged_on(model.mean("x*y", rtol=1e-9), Fraction(1, 3), rtol=1e-9)
    assert_converged_on(model.variance("x", rtol=1e-9), Fraction(11, 144), rtol=1e-9)
    result = model.probability("x + y < 1", rtol=1e-6)
    assert_converged_on(result, Fraction(1, 3), rtol=1e-6)
    assert "never negative" in result.assumptions[0]


@pytest.mark.parametrize(
    ("density", "cause"),
    [
        ("4*x - 1", "never negative"),
        ("x*y", r"integrates to a value in \[0.2"),
        ("1.000001", "not to 1"),
        ("sqrt(x - 0.5)", "no value"),
        ("z", "unknown name"),
    ],
)
def test_what_is_no_density_is_refused(density, cause):
    with pytest.raises(vuq.InputError, match=cause):
        model_with(density)
