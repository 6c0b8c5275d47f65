"""Lets a long loop say how far it has come, and how long it still needs.

It goes to the job's log, where `ipmfit run` picks it up. In a notebook, only the reminders of a long wait are seen.
"""

import logging
import re
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

_LOG = logging.getLogger("ipmfit")
_SECONDS_BETWEEN_LINES = 1
SECONDS_BETWEEN_REMINDERS = 20
_LINE = re.compile(r"^([\d,]+) of ([\d,]+) (.+) done; about (.+) left$", re.MULTILINE)

Item = TypeVar("Item")


def counted(items: Collection[Item], what: str) -> Iterator[Item]:
    """As in `for year in counted(years, "years")`. A loop that takes under a second says nothing."""
    start = told = reminded = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        now = time.monotonic()
        if now - reminded >= SECONDS_BETWEEN_REMINDERS and done < len(items):
            told = reminded = now
            _LOG.warning(how_far(done, len(items), what, now - start))
        elif now - told >= _SECONDS_BETWEEN_LINES or (done == len(items) and told > start):
            told = now
            _LOG.info(how_far(done, len(items), what, now - start))


def how_far(done: int, total: int, what: str, seconds: float) -> str:
    return f"{done:,} of {total:,} {what} done; about {duration(seconds * (total - done) / done)} left"


def unfinished_loops(log: str) -> list[str]:
    """The last line of each loop that is still going."""
    last = {line[3]: line for line in _LINE.finditer(log)}
    return [line[0] for line in last.values() if line[1] != line[2]]


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
