"""The model schedule of migrants' ages: a Rogers-Castro curve of children, young adults and a floor."""

import numpy as np

# Shaped after the slope of each cohort's net migration on its country's, in the UN's estimates for 1950-1990.
_FLOOR = 0.3
_CHILDREN, _CHILDREN_FADING = 0.8, 0.1
_ADULTS, _LEAVING_HOME_AGE, _ADULTS_RISING, _ADULTS_FADING = 2.1, 17.5, 0.35, 0.052
_WOMEN_AND_MEN = np.array([[0.94], [1.06]])


def mobility(ages: np.ndarray) -> np.ndarray:
    """Relative migration rates of (sex, age), near 1 on average, by the age that a cohort reaches in the step.

    The groups are as wide as the step is long. The first is of those born in it, who are there for half of it.
    """
    step = ages[1] - ages[0]
    # A cohort's mean age during the step is its group's lower bound, give or take the step.
    moving = np.abs(ages[:, None] + step * np.array([-0.5, 0, 0.5]))
    since_leaving = moving - _LEAVING_HOME_AGE
    adults = _ADULTS * np.exp(-_ADULTS_FADING * since_leaving - np.exp(-_ADULTS_RISING * since_leaving))
    rates = (_FLOOR + _CHILDREN * np.exp(-_CHILDREN_FADING * moving) + adults).mean(axis=1)
    return _WOMEN_AND_MEN * np.where(ages == 0, rates / 2, rates)
