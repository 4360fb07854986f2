"""Tables that stand between marker comments in a page of the manual."""

import re
from collections.abc import Callable, Iterable
from typing import Any


def with_tables(text: str, makers: Iterable[Callable[..., str]], *arguments: Any) -> str:
    """The page with maker(*arguments) after the comment that bears each maker's name."""
    for make in makers:
        start = f"<!-- {make.__name__} -->"
        made = f"{start}\n{make(*arguments)}\n<!-- end -->"
        text, count = re.subn(f"{start}.*?<!-- end -->", made, text, flags=re.S)
        if count != 1:
            raise SystemExit(f"the page must hold {start} once, and holds it {count} times")
    return text
