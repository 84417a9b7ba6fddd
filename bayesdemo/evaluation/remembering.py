"""Spares the terminal, the verdict and the report from each checking the same fit."""

from collections.abc import Callable
from functools import wraps
from weakref import WeakKeyDictionary

from bayesdemo.core.fit import Fit


def once_a_fit[Answer](question: Callable[[Fit], Answer]) -> Callable[[Fit], Answer]:
    answers: WeakKeyDictionary[Fit, Answer] = WeakKeyDictionary()

    @wraps(question)
    def remembered(fit: Fit) -> Answer:
        if fit not in answers:
            answers[fit] = question(fit)
        return answers[fit]

    return remembered
