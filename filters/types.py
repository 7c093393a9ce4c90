"""These are the names of the array and state types that the whole project uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Integers: TypeAlias = NDArray[np.int64]

# Plain data only, so that it is stored without pickle: None, bool, int, float, str, bytes, numpy arrays, and lists
# and string-keyed dicts of these. A saved state shares no memory with the object it came from.
State: TypeAlias = dict[str, Any]
