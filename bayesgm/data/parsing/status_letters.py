"""Columns of status letters, which parameter analyzers write beside each reading."""

import re

# Normal; and a step of the sweep's source, or its last.
_SOUND = frozenset("NWE")
_STATUS = re.compile(r"(.*[\s_])?stat(us|e)?([\s_].*|\d*)", re.IGNORECASE)

Title = tuple[str, str]


def without_status(titles: list[Title], texts: list[str]) -> tuple[list[Title], list[str], tuple[str, ...]]:
    """Take the status columns out, and leave empty each reading that they mark as faulty. Also gives notes."""
    status = [k for k, text in enumerate(texts) if _are_letters(text)]
    if not status:
        return titles, texts, ()
    names = [name for name, _ in titles]
    filled = [k for k, text in enumerate(texts) if text.strip()]
    if any(names) and sum(map(bool, names)) == len(filled) - len(status):
        # The header names only the readings.
        titles = [title for title in titles if title[0]]
    else:
        status = [k for k in status if k >= len(names) or not names[k] or _STATUS.fullmatch(names[k])]
        titles = [title for k, title in enumerate(titles) if k not in status]
    side = -1 if filled[-1] in status else 1
    texts, marked = list(texts), []
    for k in status:
        if 0 <= k + side < len(texts):
            pairs = list(zip(map(str.strip, texts[k].split("\n")), texts[k + side].split("\n"), strict=True))
            marked += [letter for letter, _ in pairs if letter and letter not in _SOUND]
            sound = (cell if not letter or letter in _SOUND else "" for letter, cell in pairs)
            texts[k + side] = "\n".join(sound)
    letters = ", ".join(sorted(set(marked)))
    note = f"The status {letters} marks {len(marked)} of the readings, which are taken as missing."
    return titles, [text for k, text in enumerate(texts) if k not in status], (note,) if marked else ()


def _are_letters(text: str) -> bool:
    return "N" in text and set(text.split()) <= set("NWECTVXFGS")
