"""A known table, written in random layouts, comes back as itself or is refused: never as another table."""

import csv
import io as text_io
import random
from itertools import groupby, product

import pytest

from bayesdemo import io
from bayesdemo.errors import InputError

LAYOUTS = 100
WORDS = [
    {"year": "Year", "sex": "Sex", "age": "Age", "female": "Females", "male": "Males", "total": "Total"}
    | {"deaths": "Deaths", "range": "{} to {} years", "open": "{} and over"},
    {"year": "Jahr", "sex": "Geschlecht", "age": "Alter", "female": "weiblich", "male": "männlich"}
    | {"total": "Insgesamt", "deaths": "Gestorbene", "range": "{} bis {} Jahre", "open": "{} Jahre und mehr"},
    {"year": "Год", "sex": "Пол", "age": "Возраст", "female": "Женщины", "male": "Мужчины", "total": "Всего"}
    | {"deaths": "Умершие", "range": "{}-{}", "open": "{} и старше"},
    {"year": "year", "sex": "sex", "age": "age", "female": "F", "male": "M", "total": "TOTAL"}
    | {"deaths": "deaths", "range": "Y{}-{}", "open": "Y_GE{}"},
]


class Writer:
    """Puts each of year, sex and age in a column, across the top, in lines above rows, or in separate tables."""

    def __init__(self, seed):
        self.random = chance = random.Random(seed)
        first, self.words = chance.randint(1950, 2020), chance.choice(WORDS)
        self.levels = {
            "year": list(range(first, first + chance.randint(2, 4))),
            "sex": ["female", "male"],
            "age": list(range(0, 5 * chance.randint(3, 6), 5)),
        }
        # Some tables' figures could pass for ages or for years.
        low, high = chance.choice([(0, 40), (1900, 2030), (100, 90_000)])
        self.truth = {key: chance.randint(low, high) for key in product(*self.levels.values())}
        for name in ("sex", "age"):
            if chance.random() < 0.5:
                self.levels[name].insert(chance.choice([0, len(self.levels[name])]), "total")
        self.down, *others = chance.sample(list(self.levels), 3)
        self.place = {name: chance.choice(["column", "across", "across", "lines", "tables"]) for name in others}
        self.place |= {"age": "lines"} if self.place.get("age") == "tables" else {}
        self.once, self.gap = chance.random() < 0.5, chance.choice(["", "", " "])

    def placed(self, *places):
        return [name for place in places for name in self.place if self.place[name] == place]

    def keys(self, names):
        return [dict(zip(names, levels, strict=True)) for levels in product(*map(self.levels.get, names))]

    def label(self, name, level):
        if name == "age" and level != "total":
            last = level == max(age for _, _, age in self.truth)
            return self.words["open" if last else "range"].format(level, level + 4)
        return self.words.get(level, str(level))

    def figure(self, key):
        wanted = [key[name] for name in self.levels]
        parts = [
            n for cell, n in self.truth.items() if all(a in (b, "total") for a, b in zip(wanted, cell, strict=True))
        ]
        return f"{sum(parts):,}".replace(",", self.gap)

    def merged(self, labels):
        return [x for label, run in groupby(labels) for x in [label, *[label * (not self.once)] * (len([*run]) - 1)]]

    def table(self, fixed):
        stub, columns = [*self.placed("column"), self.down], self.keys(self.placed("across"))
        headings = [self.merged([self.label(name, key[name]) for key in columns]) for name in self.placed("across")]
        *upper, last = headings or [[self.words["deaths"]]]
        rows = [[""] * len(stub) + row for row in upper] + [[self.words[name] for name in stub] + last]
        before = {}
        for section in self.keys(self.placed("lines")):
            changed = [name for name in section if section[name] != before.get(name)]
            rows += (
                [[self.label(name, section[name])] for name in list(section)[list(section).index(changed[0]) :]]
                if changed
                else []
            )
            before, keys = section, self.keys(stub)
            labels = zip(*(self.merged([self.label(name, key[name]) for key in keys]) for name in stub), strict=True)
            for key, row in zip(keys, labels, strict=True):
                rows.append([*row, *(self.figure(fixed | section | key | column) for column in columns)])
        return rows

    def text(self):
        chance, rows = self.random, [["Northland"], [self.words["deaths"]], []]
        for fixed in self.keys(self.placed("tables")):
            title = ", ".join(self.label(name, level) for name, level in fixed.items())
            rows += [[title]] * bool(title) + self.table(fixed) + [[]] * chance.randint(0, 2)
        rows += chance.choice(
            [[], [[], ["Source: the office, 2021"]], [[], ["1", "Provisional figures, of May 2021."]]]
        )
        width = max(map(len, rows)) * chance.randint(0, 1)
        file = text_io.StringIO()
        writer = csv.writer(file, delimiter=chance.choice(",;\t"), quoting=chance.choice([csv.QUOTE_ALL, 0]))
        writer.writerows(row + [""] * (width - len(row)) for row in rows)
        return file.getvalue()


def outcome(seed, path):
    writer = Writer(seed)
    path.write_bytes(writer.text().encode())
    try:
        table = io.read(path)
    except InputError:
        return "refused"
    if set(table) != {"year", "sex", "age", "age_width", "deaths"}:
        return "wrong"
    rows = table[table["sex"] != "total"]
    found = list(zip(zip(rows["year"], rows["sex"], rows["age"], strict=True), rows["deaths"], strict=True))
    return "right" if found == sorted(writer.truth.items()) else "wrong"


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "table.csv"
    return [outcome(seed, path) for seed in range(LAYOUTS)]


def test_no_layout_gives_another_table(outcomes):
    assert [seed for seed, found in enumerate(outcomes) if found == "wrong"] == []


def test_few_layouts_are_refused(outcomes):
    assert outcomes.count("refused") < 0.1 * LAYOUTS
