"""Names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

Numbers = NDArray[Any]
"""Real, or complex while a derivative is being taken by the complex-step method."""
