"""The kinds of NumPy array that pixro passes around."""

import numpy as np
from numpy.typing import NDArray

Frame = NDArray[np.uint8]
Floats = NDArray[np.float64]
Words = NDArray[np.int64]
Mask = NDArray[np.bool_]
