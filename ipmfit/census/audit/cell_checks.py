"""Checks on a file's rows and values, made before any sightings are paired."""

from collections.abc import Iterator
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from ipmfit.census.formats.vocabulary import NO, YES
from ipmfit.census.problems import STOP, yaml_list
from ipmfit.census.values.cells import among
from ipmfit.census.values.columns import FLAGS, layout_of, written
from ipmfit.census.values.numerals import matches
from ipmfit.census.values.records import Records
from ipmfit.messages import Notice, listed, suggest
from ipmfit.spec.evaluation import TEXT_TESTS, fold
from ipmfit.spec.expressions import Call, Name, Node, Number, Quoted, calls, names, walk
from ipmfit.types import Array

_NEGATIVE_CODES = (-99999, -9999, -999, -888, -99.9, -99, -9, -1)
_POSITIVE_CODES = (999999, 99999, 9999, 999.9, 999, 888, 99.9, 99)
_ODD_IDS = (
    (
        "totals-as-data",  # those at the foot of a sheet are set aside, but not those between the plots
        r"(?i)(^|/)(sub-?|grand )?(totals?|mean|average)\b",
        "Rows that look like totals count as individuals",
        'Leave them out with a `where` such as `not contains(tag, "total")`.',
    ),
    (
        "rounded-ids",
        r"(^|/)[0-9][.,][0-9]{1,5}E\+[0-9]{2}(/|$)",
        "Ids look like long numbers that a spreadsheet has rounded, which can merge individuals",
        "Read the workbook itself, or export it again with the tags formatted as text.",
    ),
)


def check_values(records: Records) -> None:
    for name in records.roles:
        if name in FLAGS:
            values = records.numbers(name)
            fix = (
                f"Correct those cells, or list a code for a missing value under `missing`. "
                f"For a count or a code, write a test such as `{name}: {written(records.columns[name])} > 0`."
            )
            other = (values != 0) & (values != 1) & ~np.isnan(values)
            records.mark(other, "not-0-or-1", f"{records.title(name)} should be 0 or 1, but is", fix, STOP, values)
    if "seeds" in records.roles:
        seeds = records.numbers("seeds")
        fix = "Correct those cells, or if the number is a code for a missing value, list it under `missing`."
        records.mark(seeds < 0, "negative-count", f"{records.title('seeds')} is negative", fix, STOP, seeds)
    _check_erased_answers(records)
    _check_zero_sizes(records)
    _check_ids(records)
    _check_trailing_zeros(records)
    # A number that an expression mentions is one that the user has thought about.
    named = {node.value for node in _all_nodes(records) if isinstance(node, Number) and node.value > 1}
    for column in sorted(records.numeric_columns, key=lambda column: column.name):
        used = np.bincount(column.codes[records.keep], minlength=len(column.values)) > 0
        if codes := [code for code in likely_codes(column.values[used]) if abs(code) not in named]:
            cause = f"`{column.name}` has what looks like a code for a missing value, and it is read as a number"
            missing = [*records.spec.missing, *(f"{code:.12g}" for code in codes)]
            fix = f"If it is one, add `missing: {yaml_list(missing)}`."
            records.mark(np.isin(column.values, codes)[column.codes], "missing-code", cause, fix, show=column)


def _check_erased_answers(records: Records) -> None:
    """`missing` holds for every column, so a 0 or `dead` that is listed for the sizes also erases the deaths."""
    answers = {fold(code) for code in records.spec.missing} & {"0", "1", *YES, *NO}
    for name in (name for name in records.roles if answers and name in (*FLAGS, "seeds")):
        nodes = list(walk(records.columns[name][0]))
        erased = answers - {fold(node.text) for node in nodes if isinstance(node, Quoted)}
        for header in set(names(nodes[0])) - set(names(records.columns["size"][0])):
            column = records.table.column(header)
            cause = f"`missing` also erases answers in `{column.name}`, which gives `{name}`"
            fix = "Take the code out of `missing`, and deal with it in one column: `ifelse(height == 0, NA, height)`."
            records.mark(among(column.keys, erased)[column.codes], "answers-erased", cause, fix, show=column)


def _check_zero_sizes(records: Records) -> None:
    if layout_of(records.spec) not in ("long", "wide") or {"alive", "survival"} & set(records.columns):
        return
    size = records.numbers("size")
    if not calls(records.columns["size"][0], ("log", "log10")) and not (size < 0).any():
        cause = "Individuals with a size of 0 count as alive, since `alive` is not mapped"
        fate = records.remedies.column("alive", "{size} > 0")
        fix = f"If 0 means dead, {fate}, and {records.remedies.column('size', 'ifelse({size} > 0, {size}, NA)')}."
        records.mark(size == 0, "zero-size", cause, fix)


def _check_ids(records: Records) -> None:
    if "id" not in records.columns:
        return
    ids = records.labels("id")
    for code, pattern, cause, fix in _ODD_IDS:
        records.mark(np.append(matches(ids.texts, pattern), False)[ids.codes], code, cause, fix, show=ids)


def _check_trailing_zeros(records: Records) -> None:
    """Subplots 1.1 and 1.10 are one number."""
    for name, nodes in records.columns.items():
        if name not in records.roles and isinstance(nodes[0], Name) and isinstance(records.values[name], np.ndarray):
            column = records.table.column(nodes[0].name)
            if len(column.texts) <= 1000:
                dotted = set(column.texts.filter(matches(column.texts, r"^[0-9]+\.[1-9]0?$")).to_pylist())
                pairs = {one for text in dotted if text + "0" in dotted for one in (text, text + "0")}
                cause = f"`{column.name}` is read as numbers, which makes no difference between these"
                fix = f"If they name different groups, {records.remedies.column(name, f'text({written(nodes)})')}."
                records.mark(among(column.texts, pairs)[column.codes], "labels-as-numbers", cause, fix, show=column)


def _all_nodes(records: Records) -> Iterator[Node]:
    for nodes in (*records.columns.values(), filter(None, [records.filter])):
        for tree in nodes:
            yield from walk(tree)


def likely_codes(values: Array) -> list[float]:
    """Round nines that lie far outside the column's other values."""
    others = values[np.isfinite(values) & ~np.isin(values, _NEGATIVE_CODES + _POSITIVE_CODES)]
    if not len(others):
        return []
    low = [code for code in _NEGATIVE_CODES if code / 3 < min(others.min(), 0) and (code < -1 or others.max() > 10)]
    high = [code for code in _POSITIVE_CODES if code / 3 > others.max()]
    return [code for code in low + high if (values == code).any()]


def check_quoted_texts(records: Records) -> list[Notice]:
    """`status != "dead"` is true in every row if the file says `D`, and in each row that says `daed`."""
    sought: dict[str, set[tuple[str, str]]] = {}
    for call in (node for node in _all_nodes(records) if isinstance(node, Call)):
        if call.function in ("==", "!=", "in", *TEXT_TESTS):
            for name in (
                one.name for one in call.arguments[:2] if isinstance(one, Name) and records.table.has(one.name)
            ):
                words = {(call.function, fold(one.text)) for one in call.arguments if isinstance(one, Quoted)}
                sought.setdefault(name, set()).update(words)
    notices = []
    for name, tests in sought.items():
        if not tests:
            continue
        column = records.table.column(name)
        counts = pd.Series(np.bincount(column.codes, minlength=len(column.keys))).groupby(column.keys.to_pylist()).sum()
        for function, word in sorted(tests):
            test = TEXT_TESTS.get(function, str.__eq__)
            if not any(test(key, word) for key in counts.index):
                fix = suggest(word, column.texts.filter(~column.missing)[:1000].to_pylist())
                if not word:
                    fix += " An empty cell is missing: test it with `is_missing`."
                notices.append(Notice("text-not-found", f'No cell of `{column.name}` matches "{word}".', fix))
        exact = {word for function, word in tests if function not in TEXT_TESTS and word in counts.index}
        slips = [
            key
            for key in counts.index[:1000]
            for word in exact
            if key not in exact and counts[key] <= max(counts[word] / 5, 1) and _slip_of(key, word)
        ]
        cause = f"`{column.name}` has cells that nearly match {listed(sorted(exact))}, and count as something else"
        fix = 'If they mean the same, list every spelling, as in `status in ["dead", "daed"]`.'
        records.mark(np.isin(column.keys.to_pylist(), slips)[column.codes], "near-match", cause, fix, show=column)
    return notices


def _slip_of(key: str, word: str) -> bool:
    numbered = any(character.isdigit() for character in word)  # CF-1 and CF-2 are both meant
    return len(word) > 3 and not numbered and (key.startswith(word) or SequenceMatcher(None, key, word).ratio() >= 0.75)
