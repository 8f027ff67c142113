"""The types of the arrays that all packages pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]  # of doubles
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
