"""How far a drawn change in each destination's choosers strays, once capacities are cleared.

A full destination has no noise of its own, and passes it on to those with room. One near its capacity
does so in some draws only. So the counts before and after are drawn as correlated normals, and each draw
is cleared in the linear market ``x = demand + noise − J δ``, where ``J`` is the slope of demand in the
prices and ``δ ≥ −λ`` their change. The draws are the same under every seed.
"""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray

_CELLS, _FEWEST_DRAWS, _MOST_DRAWS, _STEPS = 100_000, 64, 2000, 80
_TINY = 1e-12


@dataclass(frozen=True)
class Room:
    """Each destination's expected choosers, its capacity (infinite if not enforced) and its price."""

    demand: FloatArray
    capacity: FloatArray
    price: FloatArray


def _multinomial(flows: FloatArray, draws: int, random: np.random.Generator) -> FloatArray:
    """Draw the noise in the column sums of a table whose row sums are fixed."""
    root = np.sqrt(flows.sum(axis=0) + _TINY)
    scaled = flows / root / np.sqrt(flows.sum(axis=1, keepdims=True) + _TINY)
    squares, vectors = np.linalg.eigh(scaled @ scaled.T)
    axes, normal = vectors.T @ scaled, random.standard_normal((draws, len(root)))
    shrink = 1 / (1 + np.sqrt(np.maximum(1 - squares, 0)))
    return np.asarray((normal - (normal @ axes.T * shrink) @ axes) * root)


def _cleared(noise: FloatArray, flows: FloatArray, room: Room) -> FloatArray:
    """Return what is left of the noise at the clearing prices, by accelerated projected descent."""
    is_open = np.isfinite(room.price) & (room.demand > _TINY)
    spare = np.where(is_open, np.minimum(room.capacity - room.demand, 1e12), 1e12)
    lowest = -np.where(is_open, room.price, 0).astype(np.float32)
    if not lowest.any() and (noise <= spare).all():
        return noise
    total = flows.sum(axis=0)
    shares = flows / np.sqrt(flows.sum(axis=1, keepdims=True) + _TINY)
    shares = np.where(shares > 1e-9, shares, 0).astype(np.float32)
    own = (total + np.maximum(room.demand - total, 0) + _TINY).astype(np.float32)
    excess = (noise - spare).astype(np.float32)

    def lost(change: FloatArray) -> FloatArray:
        return np.asarray(change * own - change @ shares.T @ shares)

    change = ahead = np.zeros_like(excess)
    for step in range(_STEPS):
        last, change = change, np.maximum(ahead + (excess - lost(ahead)) / own, lowest)
        ahead = change + np.float32(step / (step + 3)) * (change - last)
    return np.where(change > lowest, spare, np.minimum(noise - lost(change), spare))


def squared_errors(
    flows: tuple[FloatArray, FloatArray],
    stay: FloatArray,
    variance: FloatArray,
    rooms: tuple[Room, Room],
) -> FloatArray:
    """Return the mean squared gap between each destination's drawn and expected change.

    Parameters
    ----------
    flows, stay
        By group of like choosers and destination: how many take it before, after, and both times.
    variance
        That of those choosers' change at fixed prices. Any other demand is drawn anew on each side.
    """
    random = np.random.default_rng(0)
    draws = int(np.clip(_CELLS // len(variance), _FEWEST_DRAWS, _MOST_DRAWS))
    movers = [np.maximum(side - stay, 0) for side in flows]
    moving, staying = movers[0].sum(axis=1) + _TINY, stay.sum(axis=1) + _TINY
    more = random.standard_normal((draws, len(stay))) * np.sqrt(
        moving * staying / (moving + staying)
    )
    shared = _multinomial(stay, draws, random) - more / staying @ stay
    free, cleared = [], []
    for side, own, room in zip(flows, movers, rooms, strict=True):
        others = room.demand - side.sum(axis=0)
        others = np.where(others > 1e-4 * room.demand + 1e-3, others, 0)
        noise = shared + _multinomial(own, draws, random) + more / moving @ own
        free.append(noise + random.standard_normal(noise.shape) * np.sqrt(others))
        cleared.append(_cleared(free[-1], side, room))
        variance = variance + others
    plain, found = (np.mean((after - before) ** 2, axis=0) for before, after in (free, cleared))
    # The known variance at fixed prices corrects the draws' own error, as far as capacities leave any.
    return np.asarray(found + (variance - plain) * np.minimum(found / (plain + _TINY), 1))
