"""The released names of the cohort model's priors, and what each of them sets now."""

from collections.abc import Collection, Mapping

from bayesdemo.core.chosen_priors import Former
from bayesdemo.core.priors import Beta, LogNormal, Normal, Prior
from bayesdemo.errors import InputError

YEARLY = "yearly_"
# The defaults as they were released: the persistence's alpha, the momentum's mean, and the noise.
_RELEASED = {
    "fertility": (9.93, 0.6, LogNormal(0.0826, 0.3)),
    "mortality": (14.54, 0.8, LogNormal(0.051, 0.38)),
    "cohort": (16.38, 0.7767, LogNormal(0.016, 0.59)),
    "yearly_fertility": (13.49, 0.3322, LogNormal(0.0229, 0.3)),
    "yearly_mortality": (15.27, -0.8, LogNormal(0.0304, 0.38)),
    "yearly_cohort": (16.0, 0.6414, LogNormal(0.00221, 0.59)),
    "yearly_migration": (18.0, 0.7879, LogNormal(0.000744, 0.62)),
}
# A departure from the usual course lasted longer with more persistence or momentum, and so widened the far future.
_SUCCESSORS = {
    "fertility_noise": ("fertility_level_noise",),
    "fertility_persistence": ("fertility_level_noise",),
    "fertility_momentum": ("fertility_level_noise",),
    "mortality_noise": ("mortality_level_common", "mortality_level_age", "mortality_drift_common"),
    "mortality_persistence": ("mortality_drift_common",),
    "mortality_momentum": ("mortality_drift_common",),
}


def _former() -> dict[str, Former]:
    former = {}
    for subject, (alpha, momentum, noise) in _RELEASED.items():
        priors = {"persistence": Beta(alpha, round(20 - alpha, 2)), "momentum": Normal(momentum, 0.1), "noise": noise}
        for parameter, prior in priors.items():
            name = f"{subject}_{parameter}"
            if successors := _SUCCESSORS.get(name.removeprefix(YEARLY)):
                former[name] = Former(prior, successors, power=1 if parameter == "noise" else 0.25)
            else:
                # Migration's parameters mean what they did.
                successor = "migration_" + name.replace("migration_", "")
                former[name] = Former(prior, (successor,), convert=lambda given, _: given)
    return former


FORMER: Mapping[str, Former] = _former()


def check_step(given: Collection[str], priors: Mapping[str, Prior], yearly: bool) -> None:
    """Some priors come in pairs: one for yearly data, and one for data five or more years apart."""
    names = [*FORMER, *priors]
    for name in given:
        for other in names:
            is_pair = other != name and other.replace(YEARLY, "") == name.replace(YEARLY, "")
            if is_pair and (YEARLY in name) != yearly == (YEARLY in other):
                raise InputError(
                    f"The prior {name} is for data with another step, and would have no effect here. "
                    f"Set {other} instead."
                )
