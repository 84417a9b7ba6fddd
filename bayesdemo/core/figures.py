"""The one style of every figure, and the fan chart."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator
from PIL import Image

from bayesdemo.core.phrases import shown, title_of
from bayesdemo.core.summary import LEVELS, bound_columns, quantiles
from bayesdemo.demography.periods import decimal_years

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
INK, GREY = "#222222", "#8A8A8A"
SEX_COLOURS = {"female": VERMILION, "male": BLUE, "total": BLUE}
DIVERGING = "RdBu_r"

_WIDTH = 8.0
_DPI = 80
_UNITS = ((1e9, "bn"), (1e6, "m"))


class _ShownFigure(Figure):
    """Shows itself in a notebook, with no need of pyplot and its global list of open figures."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png", dpi=_DPI)
        return picture.getvalue()


class ReadableNumbers(Formatter):
    """Ticks such as "8.5 m" or "12,000", in one unit along an axis, never with an offset."""

    def __call__(self, value: float, position: int | None = None) -> str:
        return self.format_ticks([value])[0]

    def format_ticks(self, values: Any) -> list[str]:
        largest = np.max(np.abs(values), initial=0)
        scale, unit = next(((scale, f" {unit}") for scale, unit in _UNITS if largest >= scale), (1.0, ""))
        scaled = np.asarray(values) / scale
        exact = (places for places in range(9) if np.allclose(np.round(scaled, places), scaled, rtol=0, atol=1e-10))
        places = next(exact, 3)
        return [f"{value:,.{places}f}{unit}".replace("-", "−") if abs(value) > 1e-12 else "0" for value in scaled]


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure in the house style, and its axes in reading order. `options` go to `Figure.subplots`."""
    figure = _ShownFigure(figsize=(_WIDTH, height or 1.2 + 2.6 * rows), dpi=_DPI, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.set_prop_cycle(color=PALETTE)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(color=GREY, labelsize=9)
        axes.grid(axis="y", color="#E6E6E6", linewidth=0.8)
        axes.set_axisbelow(True)
        axes.yaxis.set_major_formatter(ReadableNumbers())
    return figure, panels


def painted(figure: Figure, dpi: int) -> bytes:
    """As a PNG. `savefig` would draw everything twice, and compress at length."""
    on_screen, picture = figure.dpi, BytesIO()
    figure.set_dpi(dpi)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    figure.set_dpi(on_screen)
    Image.frombuffer("RGBA", size, pixels).convert("RGB").save(picture, "png", compress_level=3, dpi=(dpi, dpi))
    return picture.getvalue()


def plain(text: str) -> str:
    """Users' text with its dollar signs disarmed, which matplotlib would read as mathematics."""
    return text.replace("$", r"\$")


def finish(axes: Axes, title: str, *, x: str = "", y: str = "", legend: bool = False) -> None:
    axes.set_title(plain(title), loc="left", fontsize=11, fontweight="bold")
    axes.set_xlabel(plain(x))
    axes.set_ylabel(plain(y))
    if legend:
        axes.legend(frameon=False, fontsize=9)


def whole_years(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter("{x:.0f}")


def time_axis(axes: Axes, times: xr.DataArray) -> np.ndarray:
    """Set the x axis to whole years, and give the place of each period on it."""
    whole_years(axes)
    return decimal_years(times.values)


def log_axis(axes: Axes, bottom: float | None = None) -> None:
    """A logarithmic y axis in plain decimals. Minor ticks would double the time that it takes to draw."""
    axes.set_yscale("log")
    axes.set_ylim(bottom=bottom)
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(lambda value, _: np.format_float_positional(value, 3, fractional=False, trim="-"))


def band(axes: Axes, x: Any, draws: xr.DataArray, *, colour: str = BLUE, label: str | None = None) -> None:
    """The median and the 80% and 95% intervals of draws along one other dimension."""
    bounds_band(axes, x, quantiles(draws, list(bound_columns(LEVELS).values())), colour=colour, label=label)


def bounds_band(axes: Axes, x: Any, bounds: Sequence[Any], *, colour: str = BLUE, label: str | None = None) -> None:
    """`bounds` are in the order of a summary's columns."""
    median, low, high, lowest, highest = bounds
    names = ("Median", "80% interval", "95% interval") if label is None else (label, "", "")
    if len(x) == 1:
        axes.plot(x, median, "o", color=colour, label=names[0])
        axes.vlines(x, low, high, color=colour, alpha=0.4, linewidth=6, label=names[1])
        axes.vlines(x, lowest, highest, color=colour, alpha=0.16, linewidth=6, label=names[2])
        return
    axes.plot(x, median, color=colour, linewidth=1.6, label=names[0])
    axes.fill_between(x, low, high, color=colour, alpha=0.3, linewidth=0, label=names[1])
    axes.fill_between(x, lowest, highest, color=colour, alpha=0.15, linewidth=0, label=names[2])


def fan(axes: Axes, draws: xr.DataArray, history: xr.DataArray | None = None, *, legend: bool = True) -> None:
    """Draws of (draw, time), or (draw, time, sex) for a fan a sex, after what was observed."""
    sexes = draws["sex"].values.tolist() if "sex" in draws.dims else [None]
    several, (factor, unit) = len(sexes) > 1, shown(draws)
    for sex in sexes:
        which = {} if sex is None else {"sex": sex}
        colour = SEX_COLOURS.get(str(sex), BLUE) if several else BLUE
        if history is not None:
            past = factor * history.sel(which)
            marker = "." if past.size < 20 or past.isnull().any() else ""
            style: dict[str, Any] = {"color": colour} if several else {"color": INK, "label": "Observed"}
            axes.plot(time_axis(axes, past["time"]), past, marker=marker, markersize=4, linewidth=1.1, **style)
        label = str(sex).capitalize() if several else None
        band(axes, time_axis(axes, draws["time"]), factor * draws.sel(which), colour=colour, label=label)
    finish(axes, title_of(draws), y=unit, legend=legend)
