"""What a run assumed, what it warns of and how far it has come."""

import logging
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, repeat

Advance = Callable[[float], None]

_LOG = logging.getLogger("matsim_workplace")

# An assumption's topic is that of the module or package that makes it. The first match counts.
_TOPICS = {
    "Study": ("store.base", "results.notes", "results.variation"),
    "Files": ("formats", "workflows.resolve", "workflows.init"),
    "Workers": ("people", "synthesis", "scenario.notes", "scenario.sample", "scenario.commutes"),
    "Jobs": ("jobs", "scenario.target_jobs", "assignment.notes"),
    "Zones": ("geography",),
    "Money": ("skims.money",),
    "Times": ("skims",),
    "Model": (
        "model", "assignment", "estimation", "scenario.targets", "workflows.model_choice",
        "workflows.estimate",
    ),
    "Days": ("days",),
    "MATSim": ("results.handoff", "results.small_config", "workflows.loop"),
}  # fmt: skip
_OTHER = "Other"


def _callers_topic() -> str:
    """Return the topic of the nearest other module of this package on the stack."""
    names = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    module = next((n for n in names if n.startswith(f"{__package__}.") and n != __name__), "")
    inner = module.partition(".")[2]
    return next((topic for topic, own in _TOPICS.items() if inner.startswith(own)), _OTHER)


def _with_topics(assumptions: Sequence[str], topics: Sequence[str]) -> dict[str, str]:
    return dict(zip(assumptions, chain(topics, repeat(_OTHER)), strict=False))


def by_topic(assumptions: Sequence[str], topics: Sequence[str]) -> dict[str, list[str]]:
    """Group assumptions, with the topics in a fixed order. `topics` has one for each, or none."""
    groups: dict[str, list[str]] = {topic: [] for topic in (*_TOPICS, _OTHER)}
    for text, topic in _with_topics(assumptions, topics).items():
        groups.setdefault(topic, []).append(text)
    return {topic: texts for topic, texts in groups.items() if texts}


def paragraph(topic: str, texts: Sequence[str]) -> str:
    """Join a topic's assumptions, to follow its name. One that begins with that name comes first."""
    head = f"{topic}: "
    return " ".join(sorted(texts, key=lambda text: not text.startswith(head))).removeprefix(head)


def ignore(amount: float) -> None:
    """Take no note of progress."""


class Journal:
    """Collects assumptions and warnings, each once, and logs them.

    The command line overrides `show` and `step` to draw them on the terminal.
    """

    def __init__(self) -> None:
        self.assumptions: list[str] = []
        self.topics: list[str] = []  # one for each assumption
        self.warnings: list[str] = []
        self.corrections: list[str] = []

    def assume(self, text: str) -> None:
        """Record a choice that was made for the user. Its topic is the calling module's."""
        if text not in self.assumptions:
            self.assumptions.append(text)
            self.topics.append(_callers_topic())
            self.show(text, warning=False)

    def warn(self, text: str) -> None:
        """Record something that may make the result wrong."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.show(text, warning=True)

    def recall(
        self, assumptions: Sequence[str], topics: Sequence[str], warnings: Sequence[str]
    ) -> None:
        """Put what an earlier step recorded before this journal's own notes, without showing it."""
        known = _with_topics(assumptions, topics) | _with_topics(self.assumptions, self.topics)
        self.assumptions[:], self.topics[:] = known, known.values()
        self.warnings[:] = dict.fromkeys([*warnings, *self.warnings])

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


class SilentJournal(Journal):
    """For work on the side, whose notes are not the run's."""

    def show(self, text: str, *, warning: bool) -> None:
        pass
