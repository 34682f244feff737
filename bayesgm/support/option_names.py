"""Messages name an option by its shell flag. A Python user is shown the keyword instead."""

import re

# A flag stands alone, which keeps a quoted name or a file name such as a--b.csv as it is.
_FLAG = re.compile(r"(?<![^\s(])--(method mle|[a-z]+(?:-[a-z]+)*)(?![\w/\\'\"-]|\.\w)")
_RENAMED = {"yield": "gm_yield", "lambda": "lambda_", "method mle": "fit_mle"}


def for_python(message: str) -> str:
    """Write ``--i-max`` as ```i_max```, and so on."""
    return _FLAG.sub(lambda flag: f"`{_RENAMED.get(flag[1], flag[1].replace('-', '_'))}`", message)
