"""Options that are declared once, and give a flag, a Python keyword and an atlas key.

A group of options is a frozen dataclass that derives from ``Options``; a function that takes several groups takes
one class that derives from them all. Modules that declare groups import nothing slow, because every command loads
them.
"""

from __future__ import annotations

import ast
import builtins
import difflib
import functools
import inspect
import re
import sys
import textwrap
from collections import ChainMap, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields, replace
from types import UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Literal,
    ParamSpec,
    Protocol,
    Self,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

from spatialsmr.core.errors import InputError, require_choice, require_level

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame

    from spatialsmr.core.outputs import PathLike

P = ParamSpec("P")
R = TypeVar("R", covariant=True)
Function = TypeVar("Function", bound=Callable[..., Any])


class UnknownKeywordError(InputError, TypeError):
    """A public function was given a keyword that it does not have."""


@dataclass(frozen=True, eq=False)
class Option:
    """What is said of an option, as in ``level: Annotated[float, Option("Probability inside intervals.")] = 0.95``.

    The first type of the annotation is what the flag and the atlas key take: str, int, float, bool, Path, a Literal,
    or a Sequence of one, which makes the flag repeatable. Later types are for Python alone. ``flags`` replaces the
    flag that the name would give, and each is also a keyword and a key; an empty tuple keeps the option to Python.
    ``parse`` turns any value but None into the one that is kept, and must accept its own result. A ``repeatable``
    option takes one value, or a list for ``parse`` to deal with.
    """

    help: str
    metavar: str | None = None
    flags: tuple[str, ...] | None = None
    parse: Callable[[Any], Any] | None = None
    repeatable: bool = False
    # The rest is filled in by ``declared``.
    name: str = ""
    default: Any = None
    annotation: str = ""
    kind: Any = str
    many: bool = False
    choices: tuple[str, ...] = ()
    panel: str | None = None

    def declared(self, name: str, hint: Any, default: Any) -> Option:
        """This option with what its name, type and default add."""
        kind = get_args(hint)[0] if get_origin(hint) in (Union, UnionType) else hint
        if many := get_origin(kind) in (Sequence, list):
            kind = get_args(kind)[0]
        choices = get_args(kind) if get_origin(kind) is Literal else self.choices
        flags = (f"--{name.replace('_', '-')}",) if self.flags is None else self.flags
        kind = str if choices else kind
        return replace(self, name=name, default=default, kind=kind, many=many, choices=choices, flags=flags)

    @property
    def names(self) -> list[str]:
        """Its spellings as a keyword or a key."""
        return list(dict.fromkeys([self.name, *(flag[2:].replace("-", "_") for flag in self.flags or ())]))

    def settle(self, value: Any) -> Any:
        if value is None and self.default == ():
            value = ()
        if value is not None and self.parse is not None:
            value = self.parse(value)
        elif value is not None and self.many:
            value = (value,) if isinstance(value, str) or not hasattr(value, "__iter__") else tuple(value)
        if self.choices and value is not None and (isinstance(value, str) or self.many):
            for each in value if self.many else [value]:
                require_choice(self.name.replace("_", " "), each, self.choices)
        return value


def _level(level: float) -> float:
    require_level(level)
    return level


Level = Annotated[float, Option("Probability inside each interval.", "P", parse=_level)]
Seed = Annotated[int | None, Option("Random seed; one is drawn and recorded if not given.", "N")]
Progress = Annotated[bool, Option("Show progress, and an estimate before long work.", flags=())]


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options. ``PANEL`` is their heading in a command's help; each group's own ``check`` is run."""

    def __post_init__(self) -> None:
        for option in options_of(type(self)):
            object.__setattr__(self, option.name, option.settle(getattr(self, option.name)))
        for group in reversed(type(self).__mro__):
            if "check" in vars(group):
                vars(group)["check"](self)

    @classmethod
    def of(cls, *others: Options, **changes: Any) -> Self:
        """This group, with the values that other groups have for its options."""
        values = {name: value for other in others for name, value in vars(other).items()}
        return cls(**{field.name: values[field.name] for field in fields(cls) if field.name in values} | changes)

    def given(self, *names: str) -> list[str]:
        """The flags of the options, or of those named, that are not at their defaults."""
        return [
            (option.flags or option.names)[0]
            for option in options_of(type(self))
            if (option.name in names or not names) and not _same(getattr(self, option.name), option.default)
        ]


def _same(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, str | int | float | tuple | dict) and value in (default, (default,)))


def _options_of(group: type) -> tuple[Option, ...]:
    """A group's options: its own, and then those of its bases from left to right."""
    found: dict[str, Option] = {}
    for owner in group.__mro__:
        # A name that is imported only for type checkers stands for any object.
        names = ChainMap(vars(sys.modules[owner.__module__]), vars(builtins), defaultdict(lambda: object))
        for name, text in inspect.get_annotations(owner).items():
            hint = eval(text, {}, names) if isinstance(text, str) else text
            if name not in found and (option := option_in(hint, name, getattr(group, name, None))):
                shown = _type_text(text if str(text).startswith("Annotated[") else get_args(hint)[0])
                found[name] = replace(option, annotation=shown, panel=option.panel or vars(owner).get("PANEL"))
    return tuple(found.values())


options_of: Callable[[Any], tuple[Option, ...]] = functools.cache(_options_of)


def option_in(hint: Any, name: str, default: Any) -> Option | None:
    """The option that an annotation declares, if it does."""
    if get_origin(hint) is Annotated and isinstance(get_args(hint)[1], Option):
        return get_args(hint)[1].declared(name, get_args(hint)[0], default)
    return None


def _type_text(hint: Any) -> str:
    if isinstance(hint, str):
        return ast.unparse(ast.parse(hint, mode="eval").body.slice.elts[0])  # type: ignore[attr-defined]
    return re.sub(r"\w+\.", "", inspect.formatannotation(hint))


def did_you_mean(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.7)
    return f' Did you mean "{close[0]}"?' if close else ""


def public(function: Function, group: type | None = None) -> Function:
    """Mark a public function, so that it refuses an unknown keyword as all the others do."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if group is None or each.name != "options"]
    options = [option for option in options_of(group) if option.name not in signature.parameters] if group else []
    spellings = {spelling: option.name for option in options for spelling in option.names}
    known = [*(each.name for each in own), *spellings]

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in known:
                hint = did_you_mean(name, known) or f" See help({function.__name__})."
                raise UnknownKeywordError(f'Unknown keyword "{name}" for {function.__name__}().{hint}')
        if group is not None:
            given = [(spellings[name], keywords.pop(name)) for name in list(keywords) if name in spellings]
            if len(dict(given)) < len(given):
                raise InputError(f"{function.__name__}() was given one option under two of its names. Keep one.")
            keywords["options"] = group(**dict(given))
        return function(*arguments, **keywords)

    if options:
        kind = inspect.Parameter.KEYWORD_ONLY
        own += [
            inspect.Parameter(each.name, kind, default=each.default, annotation=each.annotation) for each in options
        ]
        call.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        call.__doc__ = _documented(inspect.getdoc(function) or "", options)
    return call  # type: ignore[return-value]


def _documented(text: str, options: list[Option]) -> str:
    """A docstring with the options at the end of its Parameters, which are followed by Returns."""
    entries = "".join(
        f"\n{each.name} : {each.annotation}, default {each.default!r}\n"
        + textwrap.fill(each.help, 100, initial_indent="    ", subsequent_indent="    ")
        for each in options
    )
    parameters, heading, rest = text.partition("\n\nReturns\n")
    return parameters + entries + heading + rest


class _OfAreas(Protocol[P, R]):
    def __call__(self, areas: GeoDataFrame | PathLike, counts: Any = None, *args: P.args, **kwargs: P.kwargs) -> R: ...


class _OfTable(Protocol[P, R]):
    def __call__(self, table: DataFrame | PathLike, *args: P.args, **kwargs: P.kwargs) -> R: ...


def keywords(group: Callable[P, Options]) -> Callable[[Callable[..., R]], _OfAreas[P, R]]:
    """Make ``f(areas, counts=None, *, options)`` public, with the options of a group as its keywords.

    ``help`` shows them from the signature and docstring made here, and editors from the type that is returned.
    """
    return functools.partial(public, group=group)  # type: ignore[arg-type,return-value]


def table_keywords(group: Callable[P, Options]) -> Callable[[Callable[..., R]], _OfTable[P, R]]:
    """``keywords`` for ``f(table, *, options)``."""
    return functools.partial(public, group=group)  # type: ignore[arg-type,return-value]
