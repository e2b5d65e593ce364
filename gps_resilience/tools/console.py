"""What the commands print besides their results: warnings and progress, both on standard error."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def print_warnings(source: object, texts: Iterable[str]) -> None:
    """`source` is the file that they are about."""
    for text in texts:
        print(f"warning: {source}: {text}", file=sys.stderr)


def print_warning(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def progress(items: Any, **options: Any) -> Any:
    """A log file gets a line now and then, and a quick job none."""
    return tqdm(items, delay=1.0, mininterval=0.2 if sys.stderr.isatty() else 10.0, file=sys.stderr, **options)
