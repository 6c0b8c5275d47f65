"""From the dates on which individuals were measured to the censuses that they belong to."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipmfit.census.values.numerals import Trouble, matches
from ipmfit.census.values.table import Column
from ipmfit.messages import InputError
from ipmfit.types import Array

_MONTHS = (
    "jan|ene feb|fev|fév mar|mär apr|abr|avr may|mai jun|juin "
    "jul|juil aug|ago|aoû sep|set oct|okt|out nov dec|dez|dic|déc"
)
_TIME = re.compile(r"[ t]+[0-9]{1,2}:[0-9]{2}.*")
_DATE_LIKE = r"[0-9].*[0-9]|^[0-9][-. ]+\pL{3}"
_LONGEST_BREAK = 0.5  # years
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)


def looks_like_dates(column: Column) -> bool:
    """Mostly text, a spreadsheet's day numbers, or numbers such as 202406 and 20240615."""
    numbered = ((column.values >= 20_000) & (column.values < 70_000)) | (column.values >= 180_000)
    dated = numbered | ((column.trouble != Trouble.NONE) & matches(column.texts, _DATE_LIKE))
    return bool(dated[column.codes].sum() > (~column.missing)[column.codes].sum() / 2)


def are_decimal_years(years: Array) -> bool:
    """As in 2004.45 and 2005.52."""
    known = years[~np.isnan(years)]
    return bool((known != np.round(known)).any() and ((known >= 1800) & (known < 2100)).all())


def lacks_century(years: Array) -> bool:
    """As in 98, 99, 00, 01."""
    late = (years >= 70) & (years <= 99)
    early = (years >= 0) & (years < 40)
    return bool(late.any() and early.any() and (late | early | np.isnan(years)).all())


def census_times(texts: Sequence[str], step: float, order: str | None) -> tuple[Array, Array]:
    """The census of each date as a year (NaN if it is no date), and the date itself as a year with decimals."""
    if step >= 1 and (seasons := _first_years(texts)) is not None:
        return seasons, seasons
    if all(re.fullmatch(r"[0-9]{4}(\.[0-9]+)?", text) for text in texts):
        times = np.array(texts, float)
        return (times if _are_regular(times, step) else _to_censuses(times, step)), times
    readings = _readings(texts, order)
    censuses = [_to_censuses(times, step) for times in readings.values()]
    differing = np.flatnonzero((np.abs(censuses - censuses[0]) > 0).any(axis=0))
    if len(differing):
        raise InputError(
            f"dates such as `{texts[differing[0]]}` fall in different censuses, depending on which part comes first.",
            fix=f"Add {' or '.join(f'`dates: {one}`' for one in readings)} under `census`.",
        )
    times = next(iter(readings.values()))
    return np.where(np.isnan(times) & (step >= 1), _plain_years(texts), censuses[0]), times


def _are_regular(times: Array, step: float) -> bool:
    """Times such as 2004.5 and 2005.5 already name their censuses."""
    intervals = np.diff(np.unique(times))
    steps = np.round(intervals / step)
    whole_steps = (steps > 0) & (np.abs(intervals - steps * step) <= 0.02 * min(step, 1))
    return bool(whole_steps.all() or (len(intervals) > 1 and np.ptp(intervals) < 1e-6))


def _readings(texts: Sequence[str], order: str | None) -> dict[str, Array]:
    """The dates as years with decimals, in each order that makes sense of the most of them."""
    orders = [order] if order else ["day-first", "month-first", "year-first"]
    readings = {one: np.array([_decimal_year(text, one) for text in texts], float) for one in orders}
    most = max(np.isfinite(times).sum() for times in readings.values())
    readings = {one: times for one, times in readings.items() if np.isfinite(times).sum() == most}
    # 19/06/05 could always start with the year. That is likely only if it gathers the dates into fewer years.
    years = {one: len(np.unique(np.floor(times[np.isfinite(times)]))) for one, times in readings.items()}
    if "year-first" in years and len(years) > 1:
        with_year_first = years.pop("year-first")
        if with_year_first <= 1 or with_year_first >= min(years.values()):
            del readings["year-first"]
    return readings


def _plain_years(texts: Sequence[str]) -> Array:
    """Years that stand alone or with one label, as in `2019` and `spring 2019`. Two labels may be two seasons."""
    found = [re.fullmatch(r"(\D*)((?:1[89]|20)[0-9]{2})(\D*)", text.casefold()) for text in texts]
    alike = len({one[1] + one[3] for one in found if one} - {""}) <= 1
    return np.array([int(one[2]) if one and alike else np.nan for one in found], float)


def uneven_intervals(censuses: Array, times: Array, step: float) -> dict[float, float]:
    """The time to the next census, for each census where that counts as one step and is far from it."""
    middles = pd.Series(times).groupby(censuses).median()
    intervals = np.diff(middles)
    nominal = np.diff(middles.index)
    uneven = (np.abs(nominal - step) < 0.02 * step) & (np.abs(intervals - step) > step / 4)
    return dict(zip(middles.index[:-1][uneven], intervals[uneven], strict=True))


def _to_censuses(times: Array, step: float) -> Array:
    """Cuts time in the longest pause between field seasons, so that a season which spans New Year is one census."""
    period = min(step, 1.0)
    if (each_year := round(1 / period)) and abs(each_year * period - 1) < 0.02:
        period = 1 / each_year  # a month written as 0.083 would drift over two thousand years
    known = times[np.isfinite(times)]
    if not len(known):
        return times
    phases = np.unique(known % period)
    pauses = np.diff(phases, append=phases[0] + period)
    last = int(pauses.argmax())
    # With fieldwork all the year round, only the calendar is left.
    start = phases[(last + 1) % len(phases)] if pauses[last] > period / 4 else 0.0
    # A season takes the name of the period in which most of its dates lie.
    mostly_later = np.mean(known % period < start) > 0.5
    seasons = np.round((np.floor((times - start) / period + 1e-6) + mostly_later) * period, 6)
    return _to_campaigns(times, seasons, step) if step > 1 else seasons


def _to_campaigns(times: Array, seasons: Array, step: float) -> Array:
    """A forest plot that is censused every five years may take more than a year of unbroken work each time."""
    known = np.unique(times[np.isfinite(times)])
    spells = np.split(known, np.flatnonzero(np.diff(known) > _LONGEST_BREAK) + 1)
    if max(map(np.ptp, spells)) > step / 2:
        return seasons
    censuses = seasons.copy()
    last_middle = -np.inf
    name = np.nan
    for spell in spells:
        middle = np.median(spell)
        within = (times >= spell[0]) & (times <= spell[-1])
        on_time = abs(middle - last_middle - step) < _LONGEST_BREAK
        name = name + step if on_time else np.quantile(seasons[within], 0.5, method="lower")
        censuses[within] = name
        last_middle = middle
    return censuses


def _decimal_year(text: str, order: str) -> float:
    try:
        date = _date(_TIME.sub("", text.casefold()), order)
    except (ValueError, OverflowError):
        return np.nan
    # Months count as equal, so that a monthly census falls at even steps.
    return date.year + (date.month - 1 + (date.day - 0.5) / 31) / 12


def _date(text: str, order: str) -> datetime.date:
    if re.fullmatch(r"[2-6][0-9]{4}", text):
        return _EXCEL_DAY_ZERO + datetime.timedelta(int(text))
    if re.fullmatch(r"(1[89]|20)[0-9]{4}([0-9]{2})?", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"[0-9]+", text)
    words = re.findall(r"[^\W\d_]{3,}", text)
    named = _months_named(words)
    if len(named) == 1 and len(parts) in (1, 2):
        if len(parts) == 1 and len(parts[0]) != 4 and not re.fullmatch(r"\D+-[0-9]{2}", text):
            raise ValueError(text)  # a spreadsheet writes Jun-19 for a month, and 19-Jun for a day with no year
        year_first = len(parts[0]) == 4 or (order == "year-first" and len(parts[-1]) != 4)
        year, day = (parts[0], parts[-1]) if year_first else (parts[-1], parts[0])
        return datetime.date(_full_year(year), named[0], int(day) if len(parts) == 2 else 15)
    if words or len(parts) not in (2, 3):
        raise ValueError(text)
    if len(parts) == 2:
        year, month = parts if len(parts[0]) == 4 else parts[::-1]
        if len(year) != 4 or "." in text:
            raise ValueError(text)
        return datetime.date(int(year), int(month), 15)
    if len(parts[0]) == 4 or order == "year-first":
        return datetime.date(_full_year(parts[0]), int(parts[1]), int(parts[2]))
    day, month = parts[:2] if order == "day-first" else parts[1::-1]
    return datetime.date(_full_year(parts[2]), int(month), int(day))


def _months_named(words: Sequence[str]) -> list[int]:
    return [number for word in words for number, names in enumerate(_MONTHS.split(), 1) if re.match(names, word)]


def _full_year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) if len(digits) == 4 else int(digits) + (1900 if int(digits) >= 50 else 2000)


def _first_years(texts: Sequence[str]) -> Array | None:
    """The first years of seasons, if all the texts are seasons."""
    years = np.array([_first_year(text.casefold()) for text in texts], float)
    if np.isnan(years).any():
        return _seasons_stored_as_days(texts)
    # Two spellings of one season are more likely two days, such as 7-Jun and 6-Jul.
    days = [year for year, text in zip(years, texts, strict=True) if re.search("[a-z]", text.casefold())]
    return years if len(set(days)) == len(days) else None


def _first_year(text: str) -> float:
    """Of `2004-05`, `2004/2005` or `04-05`; or of `5-Apr` or `4-May`, which is what a spreadsheet makes of that."""
    if season := re.fullmatch(r"([0-9]{2}|[0-9]{4}) ?[-–/_] ?([0-9]{2}|[0-9]{4})", text):
        follows = (int(season[1]) + 1) % 100 == int(season[2]) % 100 and len(season[1]) >= len(season[2])
        return _full_year(season[1]) if follows else np.nan
    day = re.fullmatch(r"([0-9]{1,2})[-. ]+([^\W\d_]{3,})\.?", text)
    months = _months_named([day[2]]) if day else []
    if day and len(months) == 1 and abs(int(day[1]) - months[0]) == 1:
        return 2000 + min(int(day[1]), months[0])
    return np.nan


def _seasons_stored_as_days(texts: Sequence[str]) -> Array | None:
    """A workbook stores the seasons 04-05, 05-06 and 06-07 as 5 April, 6 May and 7 June of the year of typing."""
    years = np.array([_first_year(text.casefold()) for text in texts], float)
    days = [re.fullmatch(r"([0-9]{4})-([0-9]{2})-([0-9]{2})", text) for text in np.array(texts)[np.isnan(years)]]
    parts = np.array([day.groups() for day in days if day], int).reshape(-1, 3)
    if len(texts) < 3 or len(parts) < len(days):
        return None
    year, month, day = parts.T
    if len(set(year)) > 1 or set(day - month) not in ({1}, {-1}):
        return None
    years[np.isnan(years)] = 2000 + np.minimum(month, day)
    return years
