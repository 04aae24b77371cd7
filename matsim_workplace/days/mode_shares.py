"""How likely each mode is for a commute: by the input's shares, or by the model's mode choice."""

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, Strings, normalised, positions, strings
from matsim_workplace.model.mode_choice import ModeChoice, mode_positions, told_apart
from matsim_workplace.model.model import Model
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.space import apart_km

_SHORTEST_KM, _STEP, _BANDS = 0.05, 0.05, 190  # bands are equal in the logarithm, up to 600 km
_NARROWEST = 0.1  # of the smoothing, in the logarithm of the distance


def _bands(km: FloatArray) -> IntArray:
    log = np.log(np.maximum(np.nan_to_num(km), _SHORTEST_KM) / _SHORTEST_KM)
    return np.minimum(log / _STEP, _BANDS - 1).astype(np.int64)


class ModeShares:
    """The shares of the input's commute modes, by distance and by whether the worker has a car.

    Attributes
    ----------
    names
        The modes, sorted.
    kin
        For each, a number that it shares with the modes that the model does not tell it from.
    counts
        The workers who use each.
    """

    def __init__(self, scenario: Scenario, model: Model, choice: ModeChoice | None) -> None:
        workers = scenario.workers
        self.names: list[str] = sorted(workers.mode.unique().drop_null().to_pylist())
        self.kin = told_apart(model, self.names, workers.traits)
        self._workers, self._has_car, self._choice = workers, workers.traits.car_available, choice
        self._nest = mode_positions(model, self.names)
        code, size = self.codes(workers.mode), len(self.names)
        self.counts = np.bincount(code[code >= 0], minlength=size)

        km = apart_km(workers.home_m, scenario.space.metres(workers.work))
        seen = (code >= 0) & np.isfinite(km) & ~workers.at_home
        cell = (self._has_car * _BANDS + _bands(km)) * size + code
        counts = np.bincount(cell[seen], minlength=2 * _BANDS * size).reshape(2, _BANDS, size)
        width = max(max(seen.sum(), 1) ** -0.2, _NARROWEST)
        apart = np.subtract.outer(*[np.arange(_BANDS) * _STEP / width] * 2)
        # The long tail lets the nearest commutes speak where none is as long.
        near = (np.exp(-(apart**2) / 2) + 1e-4 / (1 + apart**4)) @ counts
        # One worker's worth of the shares among all steadies a small group.
        pooled = normalised(near.sum(axis=0) + 1e-12 * self.counts)
        self._shares = normalised(
            near + pooled * np.minimum(near.sum(axis=(0, 2)), 1)[:, None] + 1e-15 * pooled
        )

    def codes(self, modes: Strings) -> IntArray:
        """Return the position of each mode among the names, or -1."""
        return positions(modes, strings(self.names))

    def at(self, workers: IntArray, km: FloatArray, zone: IntArray) -> FloatArray:
        """Return a row of shares for some workers' commutes of a length, to a zone.

        The model's mode choice, where it has one, gives the total of the names in each of its modes.
        """
        shares = self._shares[self._has_car[workers].astype(np.int64), _bands(km)]
        if self._choice is None:
            return np.asarray(shares)
        chosen = self._choice.probabilities(workers, self._workers.home_zone[workers], zone)
        within = shares / np.maximum(shares @ (self._nest[:, None] == self._nest), 1e-300)
        modelled = np.where(self._nest >= 0, chosen[:, self._nest] * within, 0)
        return np.where(modelled.any(axis=1, keepdims=True), normalised(modelled), shares)
