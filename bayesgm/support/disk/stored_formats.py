"""The formats in which bayesgm stores things, and the one check of their versions."""

from dataclasses import dataclass

from ..errors import InputError


class LaterFormat(InputError):
    """A file has a version that this release does not know."""


@dataclass(frozen=True)
class StoredFormat:
    """A kind of file. This release writes `version`, and reads every version up to it."""

    name: str
    version: int

    def check(self, stated: object, source: object = None) -> int:
        """The version that a file states. One that this release does not know is refused."""
        known = {str(number): number for number in range(1, self.version + 1)}
        # Programs that know only one kind of number write 1 as 1.0.
        if (text := str(stated).removesuffix(".0")) in known:
            return known[text]
        readable = "format 1" if self.version == 1 else f"formats 1 to {self.version}"
        raise LaterFormat(
            f"{'' if source is None else f'{source}: '}it has {self.name} format {str(stated)[:20] or None}, "
            f"and this bayesgm reads {readable}. Upgrade bayesgm."
        )


SAVED_FIT = StoredFormat("saved fit", 3)
SWEEP_FILE = StoredFormat("sweep", 2)
MANIFEST = StoredFormat("manifest", 1)
PRIORS_FILE = StoredFormat("priors", 2)
PLAN_FILE = StoredFormat("plan", 3)
LEAKAGE_RECORD = StoredFormat("leakage record", 1)
DIALOGUE_LOG = StoredFormat("dialogue log", 1)
