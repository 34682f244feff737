"""PyMeasure results: the procedure's parameters as comments, then a table."""

import re
from dataclasses import replace

from ..parsing.column_names import TERMINALS, biases_in, quantity_of
from ..parsing.delimited import require_tables, text_tables
from ..parsing.table import Document
from ..read_options import ReadOptions
from .plain_text import with_stated_facts

_PARAMETER = re.compile(r"#\s+([^:]+):(.*)")


def recognises(head: str) -> bool:
    return re.search(r"^#Procedure:", head, re.MULTILINE | re.IGNORECASE) is not None


def read(lines: list[str], options: ReadOptions) -> Document:
    found = filter(None, (_PARAMETER.fullmatch(line[:500]) for line in lines[:1000]))
    parameters = {match[1].strip(): match[2].strip(",; \t") for match in found}
    fixed: dict[str, float] = {}
    for name, value in parameters.items():
        if (quantity := quantity_of(name)) in TERMINALS:
            fixed |= biases_in(f"V{quantity}={value}")
    tables = [replace(table, fixed=fixed) for table in text_tables(lines, options.separator)]
    document = Document(format="PyMeasure results", tables=require_tables(tables), metadata=parameters)
    return with_stated_facts(document)
