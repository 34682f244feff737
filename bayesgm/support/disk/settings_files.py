"""The text of a small file of settings, such as priors or a plan."""

import codecs
import re
from itertools import accumulate
from pathlib import Path

from ..errors import InputError

MOST_BYTES = 1_000_000
DEEPEST = 20


def settings_text(path: Path) -> str:
    """The text as Windows editors and shells save it too. Raises `OSError` where it cannot be opened."""
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise InputError(f"it holds over {MOST_BYTES / 1e6:g} MB. Check that it is the right file.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("latin-1")
    if _depth(text) > DEEPEST:
        raise InputError(f"it nests more than {DEEPEST} levels deep. Write plain keys, numbers and lists.")
    return text


def _depth(text: str) -> int:
    """How deep brackets or dotted keys go. The parsers would run out of stack."""
    code = re.sub(r'"[^"\n]*"|\'[^\'\n]*\'|#.*', "", text)
    brackets = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[\[\]{}]", code))
    keys = (line.partition("=")[0].count(".") for line in code.split("\n") if "=" in line)
    return max((*brackets, *keys), default=0)
