"""Model files: a sum of terms, each a coefficient × a transformed variable. Never run as code."""

import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    InstanceOf,
    StrictBool,
    StrictFloat,
    StrictStr,
    Tag,
    ValidationError,
    model_validator,
)

from matsim_workplace.formats.text import invalid, parse_toml, read_toml, toml_pair
from matsim_workplace.model.context import Context
from matsim_workplace.model.pairs import PairConstants, PairsEntry, write_pair_constants
from matsim_workplace.settings import PRESETS
from matsim_workplace.store import migrate
from matsim_workplace.store.summary import MODEL
from matsim_workplace.version import FORMAT_VERSION, TEMPLATES

LOGSUM = "mode_logsum"
COMMUTE_CLASS = "commute_class"
MODE_SCALE = 0.7

Value = StrictBool | StrictFloat | StrictStr


class _Part(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, populate_by_name=True
    )


class Bounds(_Part):
    """A condition that is a range of numbers, or anything but some values."""

    start: float | None = Field(None, alias="from")
    below: float | None = None
    other_than: list[Value] | None = Field(None, alias="except")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.start is None and self.below is None) == (self.other_than is None):
            raise ValueError('give "from" or "below" or both, or else "except"')
        return self


def _kind(condition: Any) -> str:
    if isinstance(condition, dict | Bounds):
        return "[bounds]"
    return "[list]" if isinstance(condition, list) else "[value]"


Condition = Annotated[
    Annotated[Bounds, Tag("[bounds]")]
    | Annotated[list[Value], Tag("[list]")]
    | Annotated[Value, Tag("[value]")],
    Discriminator(_kind),
]


class Bands(_Part):
    """Bands of a number: below the first limit, between each two, and from the last one up."""

    attribute: str
    limits: list[float] = Field(min_length=1, max_length=200)

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if sorted(set(self.limits)) != self.limits:
            raise ValueError("the limits must rise")
        return self

    @property
    def labels(self) -> list[str]:
        return [f"below_{self.limits[0]:g}", *(f"from_{limit:g}" for limit in self.limits)]


class Term(_Part):
    """``scale × coefficient × transform(variable / unit)``, for those who meet `when`.

    A term whose `role` is "fitted" was added by a fit, and a "pooled" one has the pooled decay. The next
    fit replaces both. Where the skim `variable` has no connection, the skim `otherwise` stands in.
    """

    name: str
    variable: Annotated[str, AfterValidator(lambda name: unicodedata.normalize("NFC", name))]
    transform: Literal["linear", "log", "log1p", "square", "cube", "sqrt"] = "linear"
    unit: float = Field(default=1.0, gt=0)
    scale: str | None = None
    bands: Bands | None = None
    coefficient: float | list[float]
    fixed: bool = False
    prior_sd: float | None = Field(default=None, ge=1e-6)
    when: dict[str, Condition] = {}
    otherwise: str | None = None
    role: Literal["stated", "fitted", "pooled"] = "stated"

    @model_validator(mode="after")
    def _one_coefficient_a_band(self) -> Self:
        wanted = len(self.bands.limits) + 1 if self.bands else None
        if isinstance(self.coefficient, list) and len(self.coefficient) != wanted:
            need = f"{wanted} coefficients, one for each band" if wanted else "one coefficient"
            raise ValueError(f'the term "{self.name}" needs {need}')
        if self.variable == LOGSUM and self.transform != "linear":
            raise ValueError(f'the term "{self.name}" cannot transform {LOGSUM}')
        return self

    @property
    def coefficients(self) -> list[float]:
        """One for each band. A single number stands for all bands."""
        if isinstance(self.coefficient, list):
            return self.coefficient
        return [self.coefficient] * (len(self.bands.limits) + 1 if self.bands else 1)


class Scale(_Part):
    """A factor that several terms share: the γ of the paper's γ × (η₀ c + η₂ log c)."""

    name: str
    coefficient: float
    fixed: bool = False


class Mode(_Part):
    """An alternative of the mode choice model, open to those who meet `when`."""

    name: str
    constant: float = 0.0
    fixed: bool = False
    includes: list[str] = []
    when: dict[str, Condition] = {}
    term: list[Term] = Field(default=[], max_length=500)


class LengthCurve(_Part):
    """A constant by the straight line between zone centres, for those who meet `when`.

    It runs straight from one of `km` to the next, and is level beyond the first and the last. A new fit
    of lengths replaces all curves but a "pooled" one.
    """

    name: str
    km: list[float] = Field(min_length=1, max_length=500)
    constants: list[float]
    when: dict[str, Condition] = {}
    role: Literal["fitted", "pooled"] = "fitted"

    @model_validator(mode="after")
    def _one_constant_a_length(self) -> Self:
        if sorted(set(self.km)) != self.km or len(self.km) != len(self.constants):
            raise ValueError("km must rise, and have a constant each")
        return self


class Effect(_Part):
    """What an attribute adds to the logarithm of a worker's commute.

    `effects` has an entry for each of `values`, or for each band between `limits`. `other` is for any
    other value or none; without it, such a worker is in no class.
    """

    attribute: str
    values: list[str] = []
    limits: list[float] = []
    effects: list[float]
    other: float | None = None

    @model_validator(mode="after")
    def _one_effect_a_level(self) -> Self:
        if len(self.effects) != (len(self.values) or len(self.limits) + 1):
            raise ValueError(
                "give an effect for each of the values, or for each band of the limits"
            )
        return self


class ClassRule(_Part):
    """The rule for ``commute_class``: how many of the `limits` the sum of the effects reaches."""

    limits: list[float] = Field(min_length=1, max_length=20)
    effect: list[Effect] = Field(min_length=1, max_length=50)


class Pooled(_Part):
    """What a model that was pooled over straight lines needs on a scenario, and how well it carries over.

    Attributes
    ----------
    time_decay
        For each square root of a minute by the worker's mode.
    trait_limit
        How far the centred zone traits may lie from zero.
    common_part, mean_ratio
        The lowest and the highest in the regions that were left out of the fit. The second is the
        predicted mean commute over the true one.
    """

    time_decay: float = Field(gt=0)
    trait_limit: float = Field(gt=0)
    common_part: tuple[float, float] | None = None
    mean_ratio: tuple[float, float] | None = None


Conditional = Term | Mode | LengthCurve


class Model(_Part):
    """A workplace choice model. `mode_scale` is the μ by which modes respond on a base."""

    name: str = ""
    description: str = ""
    assumptions: list[str] = []
    starting_values: bool = False
    mode_scale: float | None = Field(default=None, gt=0, le=1)
    scale: list[Scale] = Field(default=[], max_length=500)
    term: list[Term] = Field(min_length=1, max_length=500)
    mode: list[Mode] = Field(default=[], max_length=50)
    lengths: list[LengthCurve] = Field(default=[], max_length=200)
    groups: ClassRule | None = None
    pooled: Pooled | None = None
    pairs: list[InstanceOf[PairConstants]] = Field(default=[], exclude=True)
    context: Context | None = Field(default=None, exclude=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        # Terms of different modes may share a name, and with it a coefficient.
        shared = {term.name: term for mode in self.mode for term in mode.term}
        parts: list[Scale | Conditional] = [*self.scale, *self.term, *self.mode]
        names = [*(part.name for part in parts), *shared]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'the name "{twice[0]}" is used twice')
        for term in self.all_terms():
            if term.scale is not None and term.scale not in {scale.name for scale in self.scale}:
                raise ValueError(f'the term "{term.name}" needs a [[scale]] called "{term.scale}"')
            if term.coefficients != shared.get(term.name, term).coefficients:
                raise ValueError(
                    f'the modes\' terms called "{term.name}" must have one coefficient'
                )
        if any(term.variable == LOGSUM for term in shared.values()):
            raise ValueError(f"a mode's own terms cannot use {LOGSUM}")
        if self.uses_logsum and not self.mode:
            raise ValueError(f"{LOGSUM} needs [[mode]] tables, as in the preset logsum")
        return self

    @property
    def uses_logsum(self) -> bool:
        return any(term.variable == LOGSUM for term in self.term)

    @property
    def mode_words(self) -> set[str]:
        """The commute modes that it names."""

        def words(condition: Condition | None) -> list[str]:
            if isinstance(condition, Bounds):
                return words(condition.other_than)
            values = condition if isinstance(condition, list) else [condition]
            return [value for value in values if isinstance(value, str)]

        parts: list[Conditional] = [*self.all_terms(), *self.lengths]
        rules = (part.when.get("commute_mode") for part in parts)
        named = (word for mode in self.mode for word in (mode.name, *mode.includes))
        return {*named, *(word for rule in rules for word in words(rule))}

    def all_terms(self) -> Iterator[Term]:
        yield from self.term
        yield from (term for mode in self.mode for term in mode.term)

    @property
    def variables(self) -> set[str]:
        names = ((term.variable, term.otherwise) for term in self.all_terms())
        return {name for pair in names for name in pair if name}

    @property
    def traits(self) -> set[str]:
        """The person attributes that the model names."""
        parts: list[Conditional] = [*self.all_terms(), *self.mode, *self.lengths]
        names = {name for part in parts for name in part.when}
        return names | {term.bands.attribute for term in self.all_terms() if term.bands}

    def limits(self, attribute: str) -> list[float]:
        """Return, in rising order, where the model's bands and ranges of an attribute end."""
        parts: list[Conditional] = [*self.all_terms(), *self.mode, *self.lengths]
        ranges = (found for part in parts if isinstance(found := part.when.get(attribute), Bounds))
        ends = {end for found in ranges for end in (found.start, found.below) if end is not None}
        for term in self.all_terms():
            if term.bands and term.bands.attribute == attribute:
                ends.update(term.bands.limits)
        return sorted(ends)

    def factor(self, term: Term) -> float:
        """Return the scale that a term is multiplied by."""
        return next((scale.coefficient for scale in self.scale if scale.name == term.scale), 1.0)

    def as_toml(self, pairs: Sequence[dict[str, Any]] = ()) -> str:
        """Spell it in the layout that people write it in."""
        content = self.model_dump(by_alias=True, exclude_defaults=True)
        tables = {name: content.pop(name, []) for name in ("scale", "term", "mode", "lengths")}
        groups = content.pop("groups", None)
        parts = [tomli_w.dumps({"format_version": FORMAT_VERSION, **content})]
        for name, entries in (tables | {"pairs": pairs}).items():
            for entry in entries:
                terms = entry.pop("term", [])
                parts += [_table(name, entry), *(_table("mode.term", term) for term in terms)]
        if groups:
            parts.append("[groups]\n" + _line("limits", groups["limits"]))
            parts += [_table("groups.effect", effect) for effect in groups["effect"]]
        if self.context:
            parts.append("[context]\n" + "".join(_line(*entry) for entry in self.context))
        return "\n".join(parts)

    def write(self, folder: Path) -> None:
        """Write model.toml, and any file that goes with it."""
        (folder / MODEL).write_bytes(
            self.as_toml(write_pair_constants(self.pairs, folder)).encode()
        )


def _table(name: str, entry: dict[str, Any]) -> str:
    return f"[[{name}]]\n" + "".join(_line(key, value) for key, value in entry.items())


def _line(key: str, value: Any) -> str:
    if isinstance(value, list) and value and isinstance(value[0], list):  # a line for each row
        return f"{key} = [\n" + "".join(f"    {row},\n" for row in value) + "]\n"
    return toml_pair(key, value) + "\n"


class _Pairs(_Part):
    pairs: list[PairsEntry] = Field(max_length=10)


def read_model(name: str) -> Model:
    """Read a preset or a model file."""
    if name in PRESETS:
        preset = TEMPLATES / "presets" / f"{name}.toml"
        content = parse_toml(preset.read_text(encoding="utf-8"), name)
    else:
        content = {"name": Path(name).stem, **read_toml(Path(name))}
    content = migrate.model(content, name)
    try:
        entries = _Pairs.model_validate({"pairs": content.pop("pairs", [])}).pairs
        return Model.model_validate(
            content | {"pairs": [entry.read(Path(name)) for entry in entries]}
        )
    except ValidationError as error:
        parts = (
            Model,
            Term,
            Mode,
            Scale,
            Bands,
            Bounds,
            LengthCurve,
            PairsEntry,
            Context,
            ClassRule,
            Effect,
            Pooled,
        )
        known = [field.alias or key for part in parts for key, field in part.model_fields.items()]
        raise invalid(name, error, known) from None
