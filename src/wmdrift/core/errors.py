"""Report faults in what a user supplied, as opposed to faults in the program."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

ERROR, WARNING = "error: ", "warning: "
_MAX_CHOICES_SHOWN = 30


class InputError(ValueError):
    """The inputs have one or more faults. Each message names the file, the cause and the fix."""

    def __init__(self, *faults: str) -> None:
        super().__init__("\n".join(faults))
        self.faults = list(faults)


class InputWarning(UserWarning):
    """An input is unusual, but does not stop the study."""


def warn(message: str) -> None:
    """Tell the user about an input; the message reaches the terminal and the report."""
    warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Yield a list that, once the block ends, holds each distinct message given to `warn`."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            yield messages
        finally:
            texts = (str(w.message) for w in caught if issubclass(w.category, InputWarning))
            messages.extend(dict.fromkeys(texts))


@contextmanager
def collect_faults(faults: list[str], prefix: str = "") -> Iterator[None]:
    """Add an `InputError` raised in the block to `faults`, so that all can be listed at once."""
    try:
        yield
    except InputError as error:
        faults.extend(prefix + fault for fault in error.faults)


@contextmanager
def faults_in_file(name: object) -> Iterator[None]:
    """Prefix a file's name to each fault of an `InputError` that is raised in the block.

    This serves code that works on arrays, and does not know which file they came from.
    """
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{name}: {fault}" for fault in error.faults)) from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice closest to `word`, or else lists the choices."""
    spelling = {choice.casefold(): choice for choice in choices}
    closest = difflib.get_close_matches(word.casefold(), spelling, n=1)
    if closest:
        return f"Did you mean '{spelling[closest[0]]}'?"
    listing = ", ".join(list(spelling.values())[:_MAX_CHOICES_SHOWN])
    if len(spelling) > _MAX_CHOICES_SHOWN:
        listing += ", ..."
    return f"Choose from: {listing}."


def abbreviated_list(names: Sequence[str], max_shown: int = 12) -> str:
    """Join the first `max_shown` names with commas, and say how many more there are."""
    listing = ", ".join(names[:max_shown])
    if len(names) > max_shown:
        listing += f" and {len(names) - max_shown} more"
    return listing


def print_faults(faults: Iterable[str], prefix: str = ERROR) -> None:
    """Print each distinct fault to standard error, on one line that starts with `prefix`."""
    for fault in dict.fromkeys(faults):
        print(prefix + " ".join(fault.splitlines()), file=sys.stderr)
