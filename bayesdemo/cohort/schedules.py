"""How migrants are spread over sex and age."""

import numpy as np

from bayesdemo.cohort.pooled import FIVE_YEAR_AGES, pooled_for
from bayesdemo.demography.ages import membership, ratio
from bayesdemo.demography.projection import aged


def migration_schedule(ages: np.ndarray) -> np.ndarray:
    """Relative net migration rates of (sex, age), by the cohort's age at the end of the step."""
    return pooled_for(int(ages[1])).migration_schedule @ membership(ages, FIVE_YEAR_AGES).T


def migrant_shares(population: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Each cohort's share of a step's migrants, from the population at its start."""
    cohorts = aged(population)
    cohorts[..., 0] = population[..., 0]  # the newborn are about as many as those before them
    weights = cohorts * migration_schedule(ages)
    return ratio(weights, weights.sum(axis=(-2, -1), keepdims=True), otherwise=0)
