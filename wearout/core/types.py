"""The names used in annotations throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

# An object ready for JSON. It may hold NumPy arrays; a value that is not finite is written as null.
Json = dict[str, Any]
