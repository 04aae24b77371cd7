"""What a run assumed, what it warns of and how far it has come."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]

_LOG = logging.getLogger("matsim_workplace")


def ignore(amount: float) -> None:
    """Take no note of progress."""


class Journal:
    """Collects assumptions and warnings, each once, and logs them.

    The command line overrides `show` and `step` to draw them on the terminal.
    """

    def __init__(self) -> None:
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.corrections: list[str] = []

    def assume(self, text: str) -> None:
        """Record a choice that was made for the user."""
        if text not in self.assumptions:
            self.assumptions.append(text)
            self.show(text, warning=False)

    def warn(self, text: str) -> None:
        """Record something that may make the result wrong."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.show(text, warning=True)

    def corrected(self, rule: str) -> None:
        """Note a rule that acted on this run's workers or skims, and that release 0.1.0 did not have.

        A run on a base from that release names these rules, lest their effect pass for a policy's.
        """
        if rule not in self.corrections:
            self.corrections.append(rule)

    def tell(self, text: str) -> None:
        """Say how far a long run has come. This is not recorded."""
        self.show(text, warning=False)

    def show(self, text: str, *, warning: bool) -> None:
        _LOG.log(logging.WARNING if warning else logging.INFO, "%s", text)

    @contextmanager
    def step(self, name: str, total: float | None = None, unit: str = "") -> Iterator[Advance]:
        """Mark a long step. The caller reports each amount of work done, in `unit`."""
        _LOG.debug("%s", name)
        yield ignore
