"""Runs a specification into a folder: one series, or a batch that can be resumed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from hashlib import sha256
from pathlib import Path

import pandas as pd

from bayesdemo.analysis.folder import FIT, FORECAST, REPORT, SCORES, Folder, claimed
from bayesdemo.analysis.specification import Specification
from bayesdemo.analysis.tasks import Account, Files, perform
from bayesdemo.batch import groups
from bayesdemo.batch.workers import Failure, RunFailed, run_tasks
from bayesdemo.core.progress import announce
from bayesdemo.errors import InputError
from bayesdemo.files import as_text, expanded, write_file
from bayesdemo.io import notes_of
from bayesdemo.report.index import Entry, index_page

# These only say where the rows came from, and the rows themselves are compared.
_NOT_DECISIVE = ("files", "source", "where", "by")


@dataclass(frozen=True)
class Result:
    account: Account
    failures: Mapping[str, Failure] = field(default_factory=dict)


def run(specification: Specification, out: Path, *, jobs: int | None = None, scheduler: str | None = None) -> Result:
    with claimed(out, specification.command(), specification.inputs()) as folder:
        return run_into(specification, folder, jobs=jobs, scheduler=scheduler)


def run_into(specification: Specification, folder: Folder, *, jobs: int | None, scheduler: str | None) -> Result:
    folder.protect_inputs(_results_of(specification))
    announce("Reading")
    table = specification.read()
    _ = specification.population_table  # read here, where the files are, and before any fitting
    if specification.by:
        return _run_batch(specification, table, folder, jobs, scheduler)
    if scheduler and specification.task == "forecast":
        [(_, outcome)] = run_tasks(perform, {"only": (specification, table)}, scheduler=scheduler)
        if isinstance(outcome, Failure):
            raise (InputError if outcome.bad_input else RunFailed)(outcome.message)
        return save(*outcome, folder)
    return save(*perform(specification, table, jobs, scheduler), folder)


def save(account: Account, files: Files, folder: Folder) -> Result:
    folder.write(files)
    return Result(replace(account, warnings=[*account.warnings, *folder.leftovers(files)]))


def _results_of(specification: Specification) -> list[str]:
    fit = FIT if specification.method == "bayes" else ()
    names = [
        *(SCORES if specification.task == "backtest" else FORECAST + fit),
        *(REPORT if specification.report else ()),
    ]
    return names + [f"groups/*/{name}" for name in names if specification.by]


def _run_batch(
    specification: Specification, table: pd.DataFrame, folder: Folder, jobs: int | None, scheduler: str | None
) -> Result:
    for name in ("population", "compare"):
        if getattr(specification, name):
            raise InputError(f"The setting {name!r} is of one place, so it cannot go with --by. Use --where.")
    by, out = table.attrs["by"], folder.path
    rows = groups.split(table, by)
    settings = {name: value for name, value in asdict(specification).items() if name not in _NOT_DECISIVE}
    if learned := specification.learned_file():
        settings["learned"] = sha256(expanded(learned).read_bytes()).hexdigest()
    inputs = {group: groups.fingerprint(rows[group], settings) for group in rows}
    earlier = {group: groups.recall(out / groups.folder_of(group), inputs[group]) for group in rows}
    outcomes: dict[str, Account | Failure] = {group: Account(**told) for group, told in earlier.items() if told}
    resumed = len(outcomes)

    tasks = {group: (specification.of_group(by, group), rows[group]) for group in rows if group not in outcomes}
    for group, outcome in run_tasks(perform, tasks, jobs=jobs, scheduler=scheduler):
        if isinstance(outcome, Failure):
            outcomes[group] = outcome
        else:
            outcomes[group], files = outcome
            groups.record(out / groups.folder_of(group), inputs[group], files, vars(outcomes[group]))

    ordered = {group: outcomes[group] for group in rows}
    finished = {group: outcome for group, outcome in ordered.items() if isinstance(outcome, Account)}
    failures = {group: outcome for group, outcome in ordered.items() if isinstance(outcome, Failure)}
    if not finished:
        group, failure = min(failures.items(), key=lambda item: item[1].bad_input)
        kind = InputError if failure.bad_input else RunFailed
        raise kind(f"No group could be fitted. One of the {len(failures):,}, {group}: {failure.message}")
    written = _write_batch(specification, ordered, by, out)
    account = _batch_account(table, finished, resumed, len(rows), written)
    of_groups = {f"{groups.folder_of(group)}/{name}" for group in finished for name in finished[group].files}
    return Result(replace(account, warnings=folder.leftovers({*written, *of_groups}) + account.warnings), failures)


def _write_batch(
    specification: Specification, outcomes: Mapping[str, Account | Failure], by: str, out: Path
) -> list[str]:
    announce("Joining the groups' tables")
    holders: dict[str, list[str]] = {}
    for group, outcome in outcomes.items():
        for name in outcome.files if isinstance(outcome, Account) else []:
            if name.endswith(".csv"):
                holders.setdefault(name, []).append(group)
    for name, members in holders.items():
        groups.join_tables(out, name, by, members)
    if not specification.report:
        return list(holders)
    entries = [entry(group, groups.folder_of(group), outcome) for group, outcome in outcomes.items()]
    title = specification.title or f"{specification.model.capitalize()} {specification.task}s by {by}"
    write_file(out / "report.html", index_page(title, entries))
    return [*holders, "report.html"]


def _batch_account(
    table: pd.DataFrame, finished: Mapping[str, Account], resumed: int, total: int, written: list[str]
) -> Account:
    headline = [f"{len(finished):,} of {total:,} groups finished; each has its own files under groups/."]
    if resumed:
        headline.append(f"{resumed:,} of them were kept from an earlier run with the same data and settings.")
    read = notes_of(table)
    remarks = read.remarks
    if any(as_text(group) != group for group in finished):
        remarks.append("Names that a spreadsheet would run as formulas start with an apostrophe in the CSV files.")
    own = [(group, text) for group, account in finished.items() for text in account.warnings]
    warnings = read.warnings + [f"{group}: {text}" for group, text in own if text not in read.warnings]
    # First, since the terminal shows only the first few of a large batch's warnings.
    if unsettled := [group for group, account in finished.items() if not account.converged]:
        warnings.insert(0, f"The sampler did NOT converge in {len(unsettled):,} of the groups: {', '.join(unsettled)}.")
    return Account(headline, remarks, warnings, written, not unsettled)


def entry(name: str, folder: str, outcome: Account | Failure) -> Entry:
    """A line of an index page."""
    if isinstance(outcome, Failure):
        return Entry(name, None, "failed", outcome.message)
    sentence = " ".join([outcome.headline[0], *outcome.warnings])
    return Entry(name, f"{folder}/report.html", "warning" if outcome.warnings else "ok", sentence)
