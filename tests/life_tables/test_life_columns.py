import numpy as np
import pytest

from bayesdemo.demography import old_age
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.demography.life_table import from_rates
from bayesdemo.demography.open_group import last_group_width
from bayesdemo.demography.standard import ABRIDGED_AGES, standard_death_rates
from bayesdemo.errors import Notes

SEXES = ["female", "male"]
GROUPINGS = [np.arange(101), ABRIDGED_AGES, np.arange(0, 86, 5)]


@pytest.mark.parametrize("ages", [*GROUPINGS, np.arange(60, 91)])
def test_the_columns_are_those_of_the_life_table(ages):
    rates = standard_death_rates([20, 55, 85], ages)
    columns, table = LifeColumns(np, rates, ages, SEXES), from_rates(rates, ages, sex=SEXES, radix=1)
    for name in ("ax", "qx", "lx", "Lx", "ex"):
        np.testing.assert_allclose(getattr(columns, name), getattr(table, name), rtol=1e-9)


def test_pytensor_gives_the_same_table():
    import pytensor.tensor as pt

    rates = standard_death_rates([40, 80], ABRIDGED_AGES[:-2], last_width=5)
    ours, theirs = (
        LifeColumns(
            xp, *old_age.with_open_group(xp, xp.as_tensor(rates) if xp is pt else rates, ABRIDGED_AGES[:-2], 5)
        ).ex
        for xp in (np, pt)
    )
    np.testing.assert_allclose(theirs.eval(mode="FAST_COMPILE"), ours, rtol=1e-9)


@pytest.mark.parametrize("ages", GROUPINGS)
def test_a_standard_table_has_the_life_expectancy_asked_for(ages):
    wanted = np.array([20, 35, 50, 65, 80, 95])
    found = LifeColumns(np, standard_death_rates(wanted, ages), ages, SEXES).ex[..., 0]
    np.testing.assert_allclose(found.mean(axis=1), wanted, atol=0.6)
    assert (found[:, 0] > found[:, 1]).all()


def test_a_process_closes_a_table_as_the_life_table_does():
    ages = np.arange(90)
    rates = standard_death_rates([60, 80], ages, last_width=1)
    closed = old_age.with_open_group(np, rates, ages, 1)[0]
    np.testing.assert_allclose(closed, old_age.extend(rates, ages, to=90, last_width=1)[0], rtol=0.01)


@pytest.mark.parametrize("with_exposure", [True, False])
@pytest.mark.parametrize(
    ("last", "is_open", "width", "warns"),
    [
        (89, False, 1, False),
        (74, False, 1, False),
        (89, True, np.inf, False),
        (85, True, np.inf, False),
        (85, False, np.inf, True),
    ],
)
def test_an_unlabelled_last_age_is_judged_by_its_figures(last, is_open, width, warns, with_exposure):
    ages, notes = np.arange(last + 1), Notes()
    rates = standard_death_rates(78, ages, last_width=np.inf if is_open else 1)
    exposure = (
        1e4 * LifeColumns(np, *old_age.with_open_group(np, rates, ages, np.inf if is_open else 1)).Lx[:, : last + 1]
    )
    assert last_group_width(ages, np.nan, rates, exposure if with_exposure else None, notes) == width
    assert bool(notes.warnings) == warns
    assert last_group_width(ages, np.inf, rates, exposure, notes) == np.inf
