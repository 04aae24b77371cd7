"""What a run assumed, what it warns of and how far it has come."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, TypedDict

Advance = Callable[[float], None]
Level = Literal["assumption", "warning"]

_LOG = logging.getLogger("matsim_workplace")
# By the first part of a note's code, in the order in which they are shown.
TOPICS = {
    "study": "Study", "files": "Files", "workers": "Workers", "jobs": "Jobs", "zones": "Zones",
    "money": "Money", "times": "Times", "model": "Model", "days": "Days", "matsim": "MATSim",
    "other": "Other",
}  # fmt: skip


class Note(TypedDict):
    """An assumption or a warning. Programs go by its code, such as "jobs.scaled_up"."""

    code: str
    topic: str
    level: Level
    text: str


def note(code: str, level: Level, text: str) -> Note:
    """Make a note, whose topic is the first part of its code."""
    return {"code": code, "topic": TOPICS[code.partition(".")[0]], "level": level, "text": text}


def texts(notes: Iterable[Note], level: Level) -> list[str]:
    """Return the sentences of one level."""
    return [own["text"] for own in notes if own["level"] == level]


def by_topic(notes: Sequence[Note]) -> dict[str, list[str]]:
    """Group the assumptions, with the topics in a fixed order."""
    groups = {
        topic: texts((own for own in notes if own["topic"] == topic), "assumption")
        for topic in TOPICS.values()
    }
    return {topic: own for topic, own in groups.items() if own}


def paragraph(topic: str, sentences: Sequence[str]) -> str:
    """Join a topic's assumptions, to follow its name. One that begins with that name comes first."""
    head = f"{topic}: "
    return " ".join(sorted(sentences, key=lambda text: not text.startswith(head))).removeprefix(
        head
    )


def ignore(amount: float) -> None:
    """Take no note of progress."""


class Journal:
    """Collects notes, each once, and logs them.

    The command line overrides `show` and `step` to draw them on the terminal.
    """

    def __init__(self) -> None:
        self.notes: list[Note] = []

    @property
    def assumptions(self) -> list[str]:
        return texts(self.notes, "assumption")

    @property
    def warnings(self) -> list[str]:
        return texts(self.notes, "warning")

    def assume(self, code: str, text: str) -> None:
        """Record a choice that was made for the user."""
        self._record(note(code, "assumption", text))

    def warn(self, code: str, text: str) -> None:
        """Record something that the user should look at before using the result."""
        self._record(note(code, "warning", text))

    def _record(self, new: Note) -> None:
        if new["text"] not in texts(self.notes, new["level"]):
            self.notes.append(new)
            self.show(new["text"], warning=new["level"] == "warning")

    def recall(self, notes: Sequence[Note]) -> None:
        """Put what an earlier step recorded before this journal's own notes, without showing it."""
        known = {(own["level"], own["text"]): own for own in (*notes, *self.notes)}
        self.notes = list(known.values())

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
