import html
import json
import re
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import toy
from matplotlib.figure import Figure

import bayesdemo as bd
from bayesdemo.core import figures
from bayesdemo.errors import InputError
from bayesdemo.report import provenance
from bayesdemo.report.explorer import explorer_of
from bayesdemo.report.forecast_page import forecast_page
from bayesdemo.report.forecast_tables import interval_texts, median_and_bounds, round_positions, view_tables
from bayesdemo.report.index import Entry, index_page
from bayesdemo.report.pages import reference_files
from bayesdemo.report.reference_page import beside_the_posterior
from bayesdemo.report.tables import table_of
from bayesdemo.report.views import views_of

CHECK_FIGURES = ("predictive", "priors", "ranks", "energy")


def text_of(page):
    page = page.decode() if isinstance(page, bytes) else page
    return " ".join(
        html.unescape(re.sub(r"<style>.*?</style>|<script.*?</script>|<[^>]+>", " ", page, flags=re.DOTALL)).split()
    )


def with_model(forecast, model):
    return replace(forecast, fit=replace(forecast.fit, model=model))


def test_the_report_opens_with_the_answer_and_holds_every_section_in_order(walk_forecast, walk_files):
    page = walk_files["report.html"].decode()
    sections = [
        "answer",
        "verdict",
        "explore",
        "record",
        "reference",
        "forecast",
        "fit",
        "priors",
        "sampler",
        "data",
        "repeat",
    ]
    assert re.findall(r'<section id="(\w+)"', page) == sections
    assert "<table" not in page[: page.index('<section id="record"')]
    text = text_of(page)
    assert text.index(walk_forecast.headline()[0]) < text.index("The checks found no sign of trouble")
    for expected in ("Not checked:", "Excluded 2000", "Seed 7", "pymc 6.", "bayesdemo forecast long", "Normal(0, 10)"):
        assert expected in text


def test_the_table_gives_the_forecasts_own_numbers_at_the_levels_asked_for(walk_forecast, walk_files):
    last = walk_forecast.summary((50, 90)).iloc[-1]
    numbers = (last[name] for name in ("median", "lower_50", "upper_50", "lower_90", "upper_90"))
    assert "2030 {:,.1f} {:,.1f} to {:,.1f} {:,.1f} to {:,.1f}".format(*numbers) in text_of(walk_files["report.html"])


def test_each_figure_is_also_a_file(walk_files):
    names = re.findall(r'id="figure-([\w-]+)"', walk_files["report.html"].decode())
    assert names == ["forecast", "track-record", "reference", *(f"check-{name}" for name in CHECK_FIGURES)]
    assert all(walk_files[f"figures/{name}.png"].startswith(b"\x89PNG") for name in names)


def test_figures_come_as_objects_and_leave_pyplot_alone(walk_forecast):
    from matplotlib import pyplot

    before = pyplot.get_fignums()
    drawn = bd.report_figures(walk_forecast)
    assert all(isinstance(figure, Figure) for figure in drawn.values())
    assert [len(axes.lines) for axes in drawn["check-ranks"].axes] == [4, 4]
    assert len(drawn["check-energy"].axes[0].lines) == 2
    assert pyplot.get_fignums() == before


def test_poor_convergence_is_the_first_thing_on_the_page(walk_forecast, tmp_path):
    idata = walk_forecast.fit.idata.copy(deep=True)
    idata["posterior"]["drift"].values[0] += 3
    idata["sample_stats"]["diverging"].values[1, :9] = True
    forecast = replace(walk_forecast, fit=replace(walk_forecast.fit, idata=idata))
    bd.write_report(forecast, tmp_path / "new" / "report.html", title="Bad", track_record=False)
    text = text_of((tmp_path / "new" / "report.html").read_bytes())
    assert text.index("the sampler did not converge") < text.index(forecast.headline()[0])
    assert "Failed Divergences: 9 divergences. The sampler could not enter" in text
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["report.html"]


def test_the_python_that_is_shown_repeats_the_forecast(walk_forecast):
    code = forecast_page(walk_forecast, None, None, (80,)).sections[-1].blocks[1].text
    names = {"data": toy.walk(), "NamedWalk": type(walk_forecast.fit.model)}
    exec(code, names)
    assert names["forecast"].draws.equals(walk_forecast.draws)
    model = bd.Balance(birth_growth={2030: 1.2}).with_options(form="growth")
    model = replace(model, priors={next(iter(model.priors)): "Normal(0, 0.1234)"})
    assert eval(provenance.model_call(model)) == model


def test_a_model_without_a_usable_reference_still_gets_its_report(walk_forecast):
    @dataclass(frozen=True, kw_only=True, repr=False)
    class Without(toy.RandomWalk):
        project_reference = bd.Model.project_reference

    @dataclass(frozen=True, kw_only=True, repr=False)
    class Refusing(toy.RandomWalk):
        def project_reference(self, *_):
            raise InputError("It needs a century.")

    page = forecast_page(with_model(walk_forecast, Without()), None, None, (80,))
    assert "reference" not in [section.name for section in page.sections]
    assert "It needs a century." in beside_the_posterior(with_model(walk_forecast, Refusing())).blocks[0]


def test_the_reference_report_claims_no_uncertainty():
    model = toy.RandomWalk()
    _, observed, notes = model.observe(toy.walk())
    reference = model.project_reference(observed, model.future(observed, 5, None), notes)
    text = text_of(reference_files(model, observed, reference, notes)["report.html"])
    assert f"Population in 2025: {float(reference.median['population'][-1]):,.0f}." in text
    assert "It gives one path" in text
    assert "% interval" not in text


def test_only_a_forecast_or_a_backtest_makes_a_report(walk_forecast, tmp_path):
    with pytest.raises(InputError, match=r"not from a Fit\. Pass the result of fit\.forecast"):
        bd.write_report(walk_forecast.fit, tmp_path / "report.html")


def test_the_index_puts_failures_first_and_quotes_its_links():
    entries = [
        Entry("fine", "a b#1/report.html", "ok", ""),
        Entry("doubtful", "javascript:alert(1)", "warning", ""),
        Entry("broken", None, "failed", "No data."),
    ]
    page = index_page("Batch", entries)
    assert re.findall("<strong>(.*)</strong>", page) == ["broken", "doubtful", "fine"]
    assert re.findall('<a href="(.*?)"', page) == ["javascript%3Aalert%281%29", "a%20b%231/report.html"]


def test_the_index_needs_no_matplotlib():
    code = "import sys, bayesdemo.report.index; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_any_frame_becomes_a_readable_table():
    frame = pd.DataFrame(
        {"year": [2030, 2040], "people": [1234567.0, np.nan], "rate": [0.000123456, -0.5], "kept": [True, False]},
        pd.Index(["female", "male"], name="sex"),
    )
    assert table_of("", frame).rows == [
        ("female", "2030", "1,234,567", "0.0001235", "yes"),
        ("male", "2040", "–", "−0.5000", "no"),
    ]
    long = table_of("", pd.DataFrame({"step": range(1000)}))
    assert (long.rows[0], long.rows[-1]) == (("0",), ("999",))
    assert f"{len(long.rows)} of 1,000 rows" in long.note
    assert table_of("", pd.DataFrame(columns=["a"])).rows == []


def test_tables_show_round_years_and_digits_enough_to_part_the_bounds():
    years = np.arange(2022, 2101)
    assert years[round_positions(years)].tolist() == [2022, *range(2030, 2101, 10)]
    texts = interval_texts(np.array([335.1234]), {95: (np.array([335.1]), np.array([335.15]))}, "Median")
    assert texts == {"Median": ["335.123"], "95% interval": ["335.100 to 335.150"]}


def test_a_share_is_in_per_cent_in_tables_and_fans(regional):
    forecast = regional(["north"])
    view = views_of(forecast.draws["working"])[0]
    (table, _) = view_tables(view, *median_and_bounds(view.of(forecast.draws), [95]))
    median = forecast.draws["working"].sel(region="total", sex="female", age=0, time=2030).median().item()
    assert table.title.endswith("female (%)")
    assert float(table.rows[0][1]) == pytest.approx(100 * median, abs=0.06)
    _, (axes,) = figures.new_figure()
    figures.fan(axes, forecast.draws["working"].sel(region="total", sex="female", age=0, drop=True))
    assert (axes.get_ylabel(), axes.lines[0].get_ydata()[-1]) == ("%", pytest.approx(100 * median))


def test_the_explorer_holds_every_one_of_3000_regions_in_two_megabytes_and_says_what_it_left_out(regional):
    small, large = regional(["north"]), regional([f"region {number}" for number in range(3000)], (0, 50), 15)
    assert explorer_of(small, small.summary()).note == ""
    explorer = explorer_of(large, large.summary())
    assert len(json.dumps(explorer.data)) < 2_300_000
    whole, _, regions = explorer.data["cubes"]
    assert (whole["age"], len(whole["ahead"]["time"])) == (["total", "0", "50"], 15)
    assert (len(regions["region"]), regions["age"], regions["ahead"]["time"][-1]) == (3000, ["total"], "2035")
    assert (
        "leaves out some periods, the figures by age and the sexes where they add up for the regions" in explorer.note
    )


def test_a_reference_that_stops_early_is_compared_where_it_stops(walk_forecast):
    @dataclass(frozen=True, kw_only=True, repr=False)
    class Stopping(toy.RandomWalk):
        def project_reference(self, *arguments):
            reference = super().project_reference(*arguments)
            return replace(reference, median=reference.median.where(reference.median["time"] <= 2025))

    (sentence,) = beside_the_posterior(with_model(walk_forecast, Stopping())).blocks[2].items
    assert " in 2025: the reference gives 1," in sentence
