"""Rows, stream by stream."""

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]


def group(numbers: Numbers) -> tuple[Numbers, Numbers]:
    """The positions sorted by number and then by position, and where each number's run ends."""
    # Quicker than a stable argsort.
    keys = np.sort((numbers - numbers.min()) << 32 | np.arange(len(numbers)))
    return keys & 0xFFFFFFFF, np.flatnonzero(np.diff(keys >> 32, append=-1)) + 1
