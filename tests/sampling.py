"""`make test-fast` tries a third of the seeds or crash points of the slowest tests."""

import math
import os
import random


def sample(cases):
    """All of them, unless EDGEPLACE_SAMPLE is set. Then it is always the same third."""
    if not os.environ.get("EDGEPLACE_SAMPLE"):
        return cases
    return sorted(random.Random(0).sample(cases, math.ceil(len(cases) / 3)))
