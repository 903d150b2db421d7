"""How the package tells of what it assumed, skipped or doubts."""

import warnings
from collections.abc import Iterable


class Caveat(UserWarning):
    """Something that a result does not say by itself. Those of a result are in its `warnings` too."""


def tell(sentences: Iterable[str]) -> None:
    """Warns, in the name of whoever called the caller."""
    for sentence in sentences:
        warnings.warn(sentence, Caveat, stacklevel=3)
