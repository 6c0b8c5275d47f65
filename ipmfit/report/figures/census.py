"""The census: numbers and sizes by year."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ipmfit.census.overview import years_without_search
from ipmfit.messages import counted
from ipmfit.report.figures import style
from ipmfit.report.figures.sizes import size_axis, size_frame
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import in_words
from ipmfit.report.view import View
from ipmfit.report.words import worded

_EVENTS = {"recruits": "recruits", "deaths": "deaths", "lost": "losses"}


def has_years(view: View) -> bool:
    return view.has("census_by_year") and view["census_by_year"]["year"].nunique() > 1


def census_numbers(ax: Axes, view: View) -> Drawn:
    rows = view["census_by_year"].dropna(subset="year")
    style.frame(ax, "Year", "Individuals")
    stepped = rows["transitions"] > 0
    entries = []
    names = {
        "individuals": "alive",
        "flowering": view.labels.rate("flowering"),
        "recruits": "recruits",
        "deaths": "deaths",
        "lost": "lost",
    }
    for index, (column, name) in enumerate(names.items()):
        # The last census starts no step, so nothing is known to follow it.
        counts = rows[column].where(stepped)
        if column in ("individuals", "flowering"):  # flowering is often not recorded then
            counts = rows[column].where(stepped | (rows[column] > 0))
        if column == "recruits" and view.has("head_count"):
            counts = counts.mask(rows["year"].isin(years_without_search(view["head_count"])))
        if column == "lost" and rows["lost"].equals(rows["deaths"]):  # one line would hide the other
            continue
        if counts.any():
            entries.append((ax.plot(rows["year"], counts, **style.series(index, markers=True))[0], name))
    style.year_axis(ax.xaxis, rows["year"])
    drawn = np.array([line.get_ydata() for line, _ in entries], float)
    if logged := bool(np.nanmin(drawn) > 0 and np.nanmax(drawn[0]) > 6 * np.nanmax(drawn[1:], initial=0) > 0):
        style.log_axis(ax, "y")
    else:
        ax.set_ylim(bottom=0)
        style.number_axis(ax.yaxis, whole=True)
    style.legend(ax, entries)
    caption = "Individuals at each census, on a log scale. " if logged else "Individuals at each census. "
    events = [word for column, word in _EVENTS.items() if rows.loc[stepped, column].any()]
    if events:
        caption += f"{worded(in_words(events))} are dated at the start of their interval."
    first, last = (f"{row.individuals:,} in {row.year:.10g}" for row in rows.iloc[[0, -1]].itertuples())
    return Drawn(caption.strip(), f"Counts by year: those alive go from {first} to {last}.")


def _sized(view: View) -> pd.DataFrame:
    rows = view.rows("sightings", alive=1) if view.has("sightings") else view["transitions"]
    return rows[["year", "size"]].dropna(subset="size")


def has_sizes(view: View) -> bool:
    return view.has("transitions") and view["transitions"]["size"].notna().any()


def census_sizes(ax: Axes, view: View) -> Drawn:
    if not has_years(view):
        return _sizes_before_and_after(ax, view)
    by_year = _sized(view).groupby("year")["size"]
    spread = by_year.quantile([0, 0.25, 0.5, 0.75, 1]).unstack()
    years = spread.index.to_numpy()
    least, low, median, high, most = spread.to_numpy().T
    half = 0.3 * (np.diff(years).min() if len(years) > 1 else 1)
    style.frame(ax, "Year", view.labels.size)
    size_axis(ax.yaxis, view)
    style.ranges(ax, years, least, most, linewidth=0.6, zorder=1)
    corners = np.array([[years - half, low], [years + half, low], [years + half, high], [years - half, high]])
    ax.add_collection(
        PolyCollection(list(corners.transpose(2, 0, 1)), facecolor=style.FILL, edgecolor=style.INK, lw=0.5)
    )
    style.ranges(ax, median, years - half, years + half, across=True, linewidth=1.1)
    style.year_axis(ax.xaxis, years)
    medians = dict.fromkeys(view.labels.shown_size(size, 3) for size in (median.min(), median.max()))
    alt = f"Box plots of size by year, with medians of {' to '.join(medians)}."
    return Drawn("Sizes at each census: the median, the quartiles and the range.", alt)


def _sizes_before_and_after(ax: Axes, view: View) -> Drawn:
    before, after = (view["transitions"][column].dropna().to_numpy() for column in ("size", "size_next"))
    edges = np.histogram_bin_edges(np.r_[before, after], int(np.clip(np.sqrt(len(before)), 8, 40)))
    size_frame(ax, view, "Individuals")
    first = ax.stairs(np.histogram(before, edges)[0], edges, fill=True, color=style.PALE)
    second = ax.stairs(np.histogram(after, edges)[0], edges, color=style.BLUE, linewidth=1.1)
    style.number_axis(ax.yaxis, whole=True)
    style.legend(ax, [(first, "this census"), (second, "next census")])
    caption = f"Sizes of {counted(len(before), 'individual')} at one census and {len(after):,} at the next, "
    alt = f"Histograms of size, from {view.labels.shown_size(edges[0])} to {view.labels.shown_size(edges[-1])}."
    return Drawn(caption + "recruits included.", alt)
