"""Every model on the bundled examples."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesdemo.analysis.folder import Folder, claimed
from bayesdemo.analysis.running import Result, entry, save
from bayesdemo.analysis.sources import EXAMPLE_PREFIX
from bayesdemo.analysis.specification import Specification
from bayesdemo.analysis.tasks import Account, Files, perform
from bayesdemo.balance.reference import WORLD_SCENARIO
from bayesdemo.batch.workers import Failure, run_tasks
from bayesdemo.files import write_file
from bayesdemo.report.index import index_page

_PANDEMIC = ("2020:2021",)


def _demos() -> list[Specification]:
    """The slowest come first, so that the cores finish together."""

    def demo(model: str, example: str, title: str, **settings: Any) -> Specification:
        return Specification(model=model, files=(EXAMPLE_PREFIX + example,), title=title, **settings)

    return [
        demo("mortality", "denmark-mortality", "Mortality in Denmark, from data that end in 2012", to=2040),
        demo("cohort", "denmark-population", "The population of Denmark, from data that end in 2013", to=2050),
        demo("mortality", "made-up-regions", "Mortality in twelve made-up regions", regions="region", to=2040),
        demo("balance", "world", "The population of the world", to=2100, exclude=_PANDEMIC, options=WORLD_SCENARIO),
        demo("decomposition", "us-population", "The population of the United States, by month", horizon=24),
        demo("fertility", "denmark-fertility", "Fertility in Denmark, from data that end in 2021", to=2045),
        demo("labour", "bulgaria-labour", "Labour-force participation in Bulgaria", to=2040),
    ]


def run_demo(out: Path, *, jobs: int | None = None, draws: int | None = None, track_record: bool = True) -> Result:
    demos = {
        "regions" if demo.regions else demo.model: replace(demo, draws=draws, track_record=track_record)
        for demo in _demos()
    }
    with ExitStack() as held:
        folders = {name: held.enter_context(claimed(out / name, "bayesdemo demo")) for name in ("", *demos)}
        return _run(demos, folders, jobs)


def _run(demos: dict[str, Specification], folders: dict[str, Folder], jobs: int | None) -> Result:
    outcomes: dict[str, Account | Failure] = {}
    for model, done in run_tasks(_perform, {model: (demo,) for model, demo in demos.items()}, jobs=jobs):
        outcomes[model] = done if isinstance(done, Failure) else save(*done, folders[model]).account

    entries = [entry(str(demo.title), model, outcomes[model]) for model, demo in demos.items()]
    write_file(folders[""].path / "index.html", index_page("bayesdemo on its bundled examples", entries))
    finished = {model: outcome for model in demos if isinstance(outcome := outcomes[model], Account)}
    headline = [f"{demos[model].title}. {account.headline[0]}" for model, account in finished.items()]
    warnings = [f"{model}: {text}" for model, account in finished.items() for text in account.warnings]
    failures = {model: outcome for model, outcome in outcomes.items() if isinstance(outcome, Failure)}
    return Result(Account(headline, warnings=warnings, files=["index.html"]), failures)


def _perform(specification: Specification) -> tuple[Account, Files]:
    return perform(specification, specification.read())
