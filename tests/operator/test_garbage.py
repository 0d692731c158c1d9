import gc

import pytest

from edgeplace.operator.garbage import PauseLimiter


@pytest.mark.parametrize(("longest", "is_walked_again"), [(3600, True), (-1, False)])
def test_what_survives_a_slow_full_collection_is_not_walked_again(longest, is_walked_again):
    survivor = [[]]
    gc.callbacks.append(PauseLimiter(longest))
    try:
        gc.collect()
    finally:
        gc.callbacks.pop()
    assert any(each is survivor for each in gc.get_objects()) == is_walked_again
