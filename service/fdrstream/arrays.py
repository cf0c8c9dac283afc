"""Arrays, as every package uses them."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def column(code: str, values: Sequence[float | None]) -> NDArray[Any]:
    """Faster than `np.array`, which looks at each value's type twice. None is a `struct.error`."""
    return np.frombuffer(struct.pack(f"{len(values)}{code}", *values), code)
