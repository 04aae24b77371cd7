"""Anderson acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from matsim_workplace.arrays import FloatArray


class Anderson:
    """Mixes the last few steps of ``x ← g(x)`` so that their residuals nearly cancel."""

    def __init__(self, memory: int) -> None:
        self._images: deque[FloatArray] = deque(maxlen=memory + 1)
        self._residuals: deque[FloatArray] = deque(maxlen=memory + 1)

    def forget(self) -> None:
        """Start again from plain steps."""
        self._images.clear()
        self._residuals.clear()

    def step(self, point: FloatArray, image: FloatArray, weight: FloatArray) -> FloatArray:
        """Return the next point, given ``image = g(point)`` and a weight for each residual."""
        self._images.append(image)
        self._residuals.append(image - point)
        if len(self._images) == 1:
            return image
        residuals = np.array(self._residuals) * weight
        mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        return np.asarray(image - mix @ np.diff(np.array(self._images), axis=0))
