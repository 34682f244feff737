"""The errors that bayesgm raises on purpose. Each message names the file, the cause and the remedy."""


class BayesgmError(Exception):
    """The work failed. The command line exits with 1."""


class InputError(BayesgmError, ValueError):
    """A file, an option or an argument cannot be used. The command line exits with 2."""
