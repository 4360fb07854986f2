"""Whatever is amiss in a saved tree becomes one error that names the file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def damage_named(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from error
