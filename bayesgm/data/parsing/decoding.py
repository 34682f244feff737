"""Getting a file's bytes and text, within the limits."""

import codecs
import os
import re
import stat

from ...support.disk.files import StrPath
from .table import MAX_BYTES, MAX_LINES, NoSweep, Unreadable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


# The µ of µA in the DOS, Greek, Japanese, Chinese and Korean code pages, and in UTF-8 beside a stray byte.
_MICRO = re.compile(rb"(?:\xe6|\xec|\x83\xca|\xa6\xcc|\xa3g|\xa5\xec|\xc2\xb5|\xce\xbc)(?=[AV]\b)")


def too_large(size: int, state: str = "") -> Unreadable:
    return Unreadable(
        f"it holds {size / 1e6:.0f} MB{state}, and the limit is {MAX_BYTES / 1e6:.0f} MB. "
        "Split it into a file per device."
    )


def read_bytes(path: StrPath) -> bytes:
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise Unreadable("it is a folder. Give one file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise Unreadable("it is not an ordinary file. Save the data to a file first.")
        if status.st_size > MAX_BYTES:
            raise too_large(status.st_size)
        with open(path, "rb") as file:
            return file.read()
    except Unreadable:
        raise
    except FileNotFoundError:
        raise Unreadable("there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise Unreadable(f"it cannot be opened ({cause}). Check the path and its permissions.") from error


def decode(data: bytes, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text with line feeds for line ends, and a note if its code page had to be assumed."""
    notes: tuple[str, ...] = ()
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if known := marked or encoding or _unmarked_utf16(data):
        try:
            text = data.decode(known)
        except UnicodeError:
            remedy = "Save it again as UTF-8" if marked else "Give its code page with --encoding"
            raise Unreadable(f"it is cut short, or is not {known} text. {remedy}.") from None
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeError:
            text = _MICRO.sub(b"\xb5", data).decode("cp1252", "replace")
            notes = ("The text is not UTF-8 and was read as Windows-1252. --encoding names another.",)
    # DOS programs end with Ctrl-Z, and an interrupted write leaves zeros.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise NoSweep("it is not text, a workbook or a MATLAB file. Export the data as CSV.")
    if not text or text.isspace():
        raise Unreadable("it is empty. Save the measurement again.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise Unreadable(
            f"it has over {MAX_LINES:,} lines, which is the limit. Split it into a file per device."
        )
    return text, notes


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return name
    return None
