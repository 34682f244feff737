"""Telling a file's format from its content, and handing it to that format's reader."""

from dataclasses import replace

from ..parsing.decoding import decode
from ..parsing.table import Document, Row
from ..read_options import ReadOptions
from . import (
    bayesgm_sweep,
    easyexpert,
    keithley4200,
    kickstart,
    labview,
    matlab,
    mdm,
    ngspice,
    plain_text,
    pymeasure,
    spice_raw,
    workbook,
)

_TEXT_FORMATS = (bayesgm_sweep, mdm, easyexpert, kickstart, pymeasure, labview, ngspice)
_HEAD = 20_000


def is_text(data: bytes) -> bool:
    return not (workbook.recognises(data) or matlab.recognises(data) or spice_raw.recognises(data))


def workbook_rows(data: bytes, most: int | None = None) -> dict[str, list[Row]]:
    """The first rows of each sheet. Other files have no sheets."""
    return workbook.sheets(data, most) if workbook.recognises(data) else {}


def read_document(data: bytes, options: ReadOptions) -> Document:
    if matlab.recognises(data):
        return matlab.read(data)
    if spice_raw.recognises(data):
        return spice_raw.read(data)
    if workbook.recognises(data):
        sheets = workbook.sheets(data)
        if keithley4200.recognises(sheets):
            return keithley4200.read(sheets)
        return workbook.read(sheets, options)
    text, notes = decode(data, options.encoding)
    head = text[:_HEAD]
    reader = next((module for module in _TEXT_FORMATS if module.recognises(head)), plain_text)
    document: Document = reader.read(text.split("\n"), options)
    return replace(document, notes=notes + document.notes) if notes else document
