"""A model's priors: its defaults, with the user's in their place, whether under today's names or released ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from bayesdemo.core.options import FrozenMapping
from bayesdemo.core.priors import Prior, centre_and_spread, like, override
from bayesdemo.errors import check_choice


@dataclass(frozen=True)
class Former:
    """A released prior whose parameter has been replaced by `successors`.

    A user's prior moves each successor's as it moves `default`: twice the noise is twice the noise, and a tighter prior
    is tighter. `power` is -1 where more of the old is less of the new. `convert` gives another rule, from the user's
    prior and the successor's default.
    """

    default: Prior
    successors: tuple[str, ...]
    power: float = 1.0
    convert: Callable[[Prior, Prior], Prior] | None = None

    def passed_on(self, given: Prior, successor: Prior) -> Prior:
        if self.convert:
            return self.convert(given, successor)
        asked, asked_spread = centre_and_spread(given, on_scale_of=self.default)
        (old, old_spread), (new, new_spread) = centre_and_spread(self.default), centre_and_spread(successor)
        unit = 1.0 if successor.support == self.default.support else new_spread / old_spread
        return like(successor, new + self.power * unit * (asked - old), new_spread * asked_spread / old_spread)


class ChosenPriors(FrozenMapping[str, Prior]):
    """Lists the priors in force. A released name can still be looked up."""

    def __init__(
        self,
        in_force: Mapping[str, Prior],
        given: Mapping[str, Prior],
        changed: Mapping[str, Prior],
        former: Mapping[str, Prior],
    ) -> None:
        super().__init__(in_force)
        #: What the user set, under the names that they used; and the priors in force that this changed.
        self.given, self.changed, self._former = dict(given), dict(changed), dict(former)

    @classmethod
    def of(cls, defaults: Mapping[str, Prior], former: Mapping[str, Former], asked: Mapping[str, Any]) -> Self:
        asked = asked.given if isinstance(asked, ChosenPriors) else asked
        released = {name: item.default for name, item in former.items()}
        known = {**released, **defaults}
        for name in asked.keys() - released.keys():
            check_choice("prior", name, defaults)
        given = {name: override(name, known[name], prior) for name, prior in asked.items()}
        in_force = dict(defaults)
        for name in sorted(given.keys() - defaults.keys()):
            for successor in former[name].successors:
                prior = former[name].passed_on(given[name], in_force[successor])
                in_force[successor] = override(successor, defaults[successor], prior)
        in_force |= {name: prior for name, prior in given.items() if name in defaults}
        changed = {name: prior for name, prior in in_force.items() if prior != defaults[name]}
        return cls(in_force, given, changed, released | given)

    def as_saved(self, saved: Mapping[str, Prior]) -> Self:
        """Showing the priors that a saved fit had, whatever the defaults are today."""
        return type(self)(saved, self.given, self.changed, {**self._former, **self})

    def __getitem__(self, name: str) -> Prior:
        return self._items[name] if name in self._items else self._former[name]
