"""A program written against a release keeps working, so the public surface may only grow.

After adding to it, record the additions with:  python tests/project/test_public_surface.py
"""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import typer.main

import bayesdemo as bd
from bayesdemo.cli.commands import app
from bayesdemo.core.diagnostics import Check, Diagnosis
from bayesdemo.core.process import Future
from bayesdemo.core.registry import MODELS, model_named
from bayesdemo.demography.decrements import DecrementTable
from bayesdemo.errors import Notes
from bayesdemo.regions.forecast import RegionalForecast

RECORD = Path(__file__).with_name("public_surface.txt")


def call_lines(name, function):
    """A line for the required arguments together, so that one more is a break, and a line for each other argument."""
    parameters = [item for item in inspect.signature(function).parameters.values() if item.name != "self"]
    bare = [item.replace(annotation=item.empty) for item in parameters]
    yield f"{name}({', '.join(str(item) for item in bare if item.default is item.empty)})"
    for position, item in enumerate(bare):
        if item.kind is item.POSITIONAL_OR_KEYWORD:
            yield f"{name} argument {position}: {item}"
        elif item.default is not item.empty:
            yield f"{name} keyword: {item}"


def class_lines(kind):
    """What a class adds to those of its bases that are public themselves."""
    yield kind.__name__
    public = [base for base in kind.__mro__[1:] if base.__name__ in bd.__all__ or "bayesdemo" not in base.__module__]
    members = {}
    for base in reversed([base for base in kind.__mro__ if base not in public]):
        members |= dict.fromkeys(inspect.get_annotations(base)) | vars(base)
    for name, member in members.items():
        inherited = any(hasattr(base, name) for base in public)
        if name.startswith("_") or inherited:
            continue
        is_method = inspect.isfunction(member) and not isinstance(member, cached_property)
        yield from call_lines(f"{kind.__name__}.{name}", member) if is_method else [f"{kind.__name__}.{name}"]


def model_lines(name):
    model = model_named(name)()
    yield from (f"model {name} option: {option}={value!r}" for option, value in model.options.items())
    yield from (f"model {name} scenario: {setting}" for setting in model.scenarios)
    for form in (model, *model.variants().values()):
        yield from (f"model {name} prior: {prior}" for prior in (*form.priors, *form.former_priors()))
    yield from class_lines(model.forecast_type)


def surface():
    from bayesdemo.analysis.specification import Specification

    exported = [getattr(bd, name) for name in bd.__all__ if name != "priors"]
    priors = [getattr(bd.priors, name) for name in bd.priors.__all__]
    for item in (*exported, *priors, RegionalForecast, Future, Check, DecrementTable, Diagnosis, Notes):
        yield from class_lines(item) if inspect.isclass(item) else call_lines(item.__name__, item)
    for name in MODELS:
        yield from model_lines(name)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name}: {parameter.opts[0]}" for parameter in command.params)
    yield from (f"specification: {item.name}" for item in dataclasses.fields(Specification) if item.name != "source")


def test_nothing_public_is_removed_or_changed():
    assert set(RECORD.read_text().splitlines()) - set(surface()) == set()


def test_nothing_becomes_public_by_accident():
    assert set(surface()) - set(RECORD.read_text().splitlines()) == set()


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted({*RECORD.read_text().splitlines(), *surface()})))
