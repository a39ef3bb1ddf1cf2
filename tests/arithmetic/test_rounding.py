import ctypes
import ctypes.util
import platform

import pytest

import verified_uq as vuq

ROUND_UPWARD = {"x86_64": 0x800, "aarch64": 0x400000, "arm64": 0x400000}.get(platform.machine())


@pytest.mark.skipif(not ROUND_UPWARD, reason="the flag for this processor is not known")
def test_nothing_is_certified_under_another_rounding_mode():
    library = ctypes.CDLL(ctypes.util.find_library("m"))
    model = vuq.Model({"x": vuq.Interval(0, 1)})
    library.fesetround(ROUND_UPWARD)
    try:
        result = model.range("x / 3")
    finally:
        library.fesetround(0)
    assert (result.status, result.rigor, result.upper) == ("error", None, None)
    assert "does not round to nearest" in result.notes[0]
