"""Users' names for groups, as names for files and folders."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable

_MOST_BYTES = 60
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # which Windows refuses


def file_names(groups: Iterable[str]) -> dict[str, str]:
    """Fit for any file system. Where that changes a name, or case alone sets it apart, a code keeps it unique."""
    words = {group: re.sub(r"\W+", "-", group).strip("-") for group in groups}
    alike = Counter(group.casefold() for group in words)
    names = {}
    for group, whole in words.items():
        word = whole.encode()[:_MOST_BYTES].decode(errors="ignore")
        intact = word != "" and word == group and alike[group.casefold()] == 1 and not _DEVICES.fullmatch(word)
        names[group] = word if intact else f"{word}~{zlib.crc32(group.encode()):08x}".lstrip("~")
    return names
