import pytest
from campaign.judging import faults_in

# A spread of kinds, and then cases that once showed a fault.
SEEDS = [*range(10), 24, 37, 103, 126, 2572, 2878, 6504]


@pytest.mark.parametrize("seed", SEEDS)
def test_solvers_agree_with_one_another_the_checker_and_sampling(seed):
    assert list(faults_in(seed)) == []
