"""Showing users' text safely in messages, terminals and spreadsheets."""

import re
from collections.abc import Sequence

_MOST_CHOICES = 12
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey. Line feeds stay."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def spreadsheet_text(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r") else text


def readable_name(name: str) -> str:
    """A name from the file system as real text. Bytes that are not UTF-8 are read as Latin-1."""
    return re.sub("[\ud800-\udfff]", lambda match: chr(ord(match[0]) & 0xFF), name)


def choices(names: Sequence[str]) -> str:
    """Names that a user may choose from, kept short enough for a message."""
    return ", ".join(names[:_MOST_CHOICES]) + (" and more" if len(names) > _MOST_CHOICES else "")
