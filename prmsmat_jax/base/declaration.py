"""How an option is declared. `options.py` has the declarations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Literal, NamedTuple, Self, TypeAlias, TypeVar, get_args

from .errors import as_list, check_choice

Value = TypeVar("Value")
Check: TypeAlias = Callable[[str, object], object]  # from "`name=`" and what was given, to the value that is kept
DataKind: TypeAlias = Literal["a cohort", "a cohort's patients", "your own generator", "a design's trials"]
ANY_DATA: tuple[DataKind, ...] = get_args(DataKind)


@dataclass(frozen=True)
class OneOf:
    """The check of an option that has a few values, which its flag then lists too."""

    choices: tuple[str, ...]

    def __call__(self, label: str, value: object) -> str:
        return check_choice(label, value, self.choices)


class Option(NamedTuple):
    """What `declared` was told."""

    default: object
    help: str
    check: Check | None
    flag: Mapping[str, object] | None
    is_identity: bool
    must_apply: bool
    data: tuple[DataKind, ...]
    if_not_taken: str | None
    instead: str
    name: str | None

    def is_set(self, value: object) -> bool:
        """Whether that differs from leaving it out."""
        return value is not self.default and as_list(value) not in ([], as_list(self.default))


def declared(
    default: Value,
    *,
    help: str,
    check: Check | None,
    flag: Mapping[str, object] | None,
    is_identity: bool,
    must_apply: bool,
    data: tuple[DataKind, ...] = ANY_DATA,
    if_not_taken: str | None = None,
    instead: str = "",
    name: str | None = None,
) -> Value:
    """A field of a `Declared`, which holds an option. The field's annotation is the option's type.

    Parameters
    ----------
    help : its description, in Python and for its flag.
    check : None if only the data or the device can tell whether a value is right.
    flag : argparse's settings for it, but for the choices. None if it has no flag of its own.
    is_identity : whether it can change a stored replicate, so that a checkpoint must agree on it.
    must_apply : whether it says what is estimated or tested. Then it is an error where nothing takes it, and any other
        option gets a note there.
    data : what it applies to.
    if_not_taken, instead : if it is only for the tests whose records list it, the reason that is given and any
        advice. In the reason, {takers} stands for those tests and {tests} for the ones that were asked for.
    name : if users know it by another than the field's.
    """
    option = Option(
        default=default,
        help=help,
        check=check,
        flag=flag,
        is_identity=is_identity,
        must_apply=must_apply,
        data=data,
        if_not_taken=if_not_taken,
        instead=instead,
        name=name,
    )
    return field(default=default, metadata={"option": option})


_FOUND: dict[type, dict[str, tuple[str, Option]]] = {}


def _declarations(holder: type) -> dict[str, tuple[str, Option]]:
    """By each option's name, its field and its declaration."""
    if holder not in _FOUND:
        own = [(item.name, item.metadata["option"]) for item in fields(holder) if "option" in item.metadata]
        _FOUND[holder] = {option.name or name: (name, option) for name, option in own}
    return _FOUND[holder]


@dataclass(frozen=True)
class Declared:
    """Holds some options as its fields, and checks each one that is given."""

    def __post_init__(self) -> None:
        for name, (attribute, option) in _declarations(type(self)).items():
            value = getattr(self, attribute)
            if option.check is not None and value is not option.default:
                object.__setattr__(self, attribute, option.check(f"`{name}=`", value))

    @classmethod
    def options(cls) -> dict[str, Option]:
        return {name: option for name, (_, option) in _declarations(cls).items()}

    @classmethod
    def of(cls, given: Mapping[str, object], **further: object) -> Self:
        """From those of the given options that are its own."""
        own = {attribute: given[name] for name, (attribute, _) in _declarations(cls).items() if name in given}
        return cls(**own, **further)

    def changed(self) -> dict[str, object]:
        """The options that are not at their defaults, with their values."""
        changed = {}
        for name, (attribute, option) in _declarations(type(self)).items():
            if option.is_set(value := getattr(self, attribute)):
                changed[name] = value
        return changed

    def identity(self) -> dict[str, object]:
        """For a checkpoint. An option at its default adds nothing, so a new one leaves old checkpoints as they are."""
        options = self.options()
        return {name: as_list(value) for name, value in self.changed().items() if options[name].is_identity}
