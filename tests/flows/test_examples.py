"""The limits on the sizes of the examples."""

import numpy as np
import pytest

from flows import examples


@pytest.mark.parametrize(
    ("example", "sizes", "name", "limit"),
    [
        (examples.klee_minty, [1601], "dimension", "1,600"),
        (examples.klee_minty, [10**9], "dimension", "1,600"),
        (examples.long_and_winding, [2501], "r", "2,500"),
        (examples.long_and_winding, [1e30], "r", "2,500"),
        (examples.random, [10_000, 10_001], "m", "9,999"),
        (examples.random, [10**12, 10**13], "m", "9,999"),
        (examples.random, [1, 10**8 + 1], "n", "100,000,000"),
        (examples.random, [np.int64(4), np.int64(2**62)], "n", "100,000,000"),  # m n overflows
    ],
)
def test_a_size_past_the_documented_limit_is_refused(example, sizes, name, limit):
    with pytest.raises(ValueError, match=rf"^{name} is [\d,]+; [^.]*{limit}[^.]*\.$"):
        example(*sizes)
    assert f"at most {limit}" in example.__doc__


def test_the_largest_cube_is_made():
    assert len(examples.klee_minty(1600).names) == 1600


@pytest.mark.parametrize(
    ("example", "sizes", "first_allocation"),
    [
        (examples.long_and_winding, [2500], "numpy.eye"),
        (examples.random, [9_999, 10_000], "numpy.random.default_rng"),
        (examples.random, [1, 10**8], "numpy.random.default_rng"),
    ],
)
def test_a_size_at_the_limit_is_accepted(monkeypatch, example, sizes, first_allocation):
    """These take gigabytes, so they are stopped once they have passed the checks."""

    def stop(*_):
        raise InterruptedError

    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(first_allocation, stop)
        example(*sizes)
