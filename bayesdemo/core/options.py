"""Checks a model's options against their annotations, and freezes them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeAliasType, Union, get_args, get_origin

from bayesdemo.errors import InputError, check_choice

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", NoneType: "nothing"}
_KINDS: dict[Any, Any] = {int: Integral, float: Real}


class FrozenMapping[K, V](Mapping[K, V]):
    """A read-only dict that, unlike MappingProxyType, can be hashed and sent to another process."""

    def __init__(self, items: Mapping[K, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: K) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def to_json(value: Any) -> str:
    def plain(item: Any) -> Any:
        return dict(item) if isinstance(item, Mapping) else vars(item) if is_dataclass(item) else item.tolist()

    return json.dumps(value, default=plain)


def frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return FrozenMapping({key: frozen(item) for key, item in value.items()})
    return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value


def checked_option(name: str, value: Any, annotation: Any) -> Any:
    """The value, frozen. A lone item stands for a list of one, as it would be typed on a command line."""
    choices = _alternatives(annotation)
    value = frozen(value)
    if any(_fits(value, choice) for choice in choices):
        return value
    if any(_fits((value,), choice) for choice in choices):
        return (value,)
    if literals := [item for choice in choices if get_origin(choice) is Literal for item in get_args(choice)]:
        check_choice(name, value, literals)
    wanted = " or ".join(_in_words(choice) for choice in choices if choice is not NoneType)
    raise InputError(f"The option {name} takes {wanted}, not {value!r}.")


def _alternatives(annotation: Any) -> list[Any]:
    if isinstance(annotation, TypeAliasType):
        return _alternatives(annotation.__value__)
    if get_origin(annotation) in (Union, UnionType):
        return [choice for part in get_args(annotation) for choice in _alternatives(part)]
    return [annotation]


def _fits(value: Any, annotation: Any) -> bool:
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin is Literal:
        return value in arguments
    if origin in (tuple, list, Sequence):
        parts = [choice for part in arguments if part is not Ellipsis for choice in _alternatives(part)] or [Any]
        return isinstance(value, tuple) and all(any(_fits(item, part) for part in parts) for item in value)
    if origin in (dict, Mapping):
        return isinstance(value, Mapping)
    if origin is Any or not isinstance(origin, type):
        return True
    return isinstance(value, _KINDS.get(origin, origin)) and (origin is bool or not isinstance(value, bool))


def _in_words(annotation: Any) -> str:
    origin = get_origin(annotation) or annotation
    return _WORDS.get(origin, "a table of names and values" if origin in (dict, Mapping) else "a list")
