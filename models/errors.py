"""Errors that are the user's to act on. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable


class TapwrightError(Exception):
    """Base of every error whose message is meant for the user."""

    exit_status = 2


class InputError(TapwrightError, ValueError):
    """A spec, file or argument is wrong."""


class ToolError(TapwrightError):
    """An outside tool is missing or did not work."""


class CheckFailed(TapwrightError):
    """A verification or a stated target failed."""

    exit_status = 1


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the nearest valid word, or all of them."""
    by_lowercase = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lowercase, n=1)
    if nearest:
        return f"did you mean '{by_lowercase[nearest[0]]}'?"
    return "choose from " + ", ".join(by_lowercase.values())
