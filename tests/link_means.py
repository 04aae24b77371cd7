"""Each link's mean time in a window, from events."""

from matsim_workplace.skims.free_flow import FreeFlow
from matsim_workplace.skims.link_times import congested_periods


def congested(path, network, window_s, journal, threads):
    return congested_periods(path, FreeFlow(network, window_s), journal, threads).mean()
