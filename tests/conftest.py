import os

import mpmath
import pytest
from hypothesis import HealthCheck, settings

from verified_uq.arithmetic.jit import compile_kernels

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", derandomize=True, max_examples=60, **_COMMON)
settings.register_profile("deep", derandomize=False, max_examples=1500, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(autouse=True, scope="session")
def _ready():
    compile_kernels()
    with mpmath.workdps(80):
        yield
