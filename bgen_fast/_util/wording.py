"""Messages that name options, which Python and the command each spell in their own way.

A message is built with `option` and `either`, which put marks into its text. An exception or a
warning shows it in Python's terms, and keeps the marked text for the command.
"""

import re
from collections.abc import Callable
from typing import TypeVar

Raised = TypeVar("Raised", bound=BaseException)
# From an option's name in Python and its value, to its spelling; None if there is no such option.
Spelling = Callable[[str, str], str | None]

# Users' text cannot hold these marks, as `quoted` and `printable` escape control characters.
_OPTION = re.compile("\x00([^\x00]*)\x00([^\x00]*)\x00")
_EITHER = re.compile("\x01([^\x02]*)\x02([^\x03]*)\x03")
_CLAUSE_START = re.compile(r"(?=[.;] |, or )")


def option(name: str, value: object = "") -> str:
    """An argument of the Python interface, with the value to give it if that matters."""
    return f"\x00{name}\x00{value}\x00"


def either(in_python: str, in_command: str = "") -> str:
    """Advice that differs by more than the spelling of an option."""
    return f"\x01{in_python}\x02{in_command}\x03"


def in_python_terms(message: str) -> str:
    def spelled(match: re.Match[str]) -> str:
        name, value = match.groups()
        is_text = value not in ("True", "False") and not value.isdigit()
        return name if not value else f'{name}="{value}"' if is_text else f"{name}={value}"

    return _OPTION.sub(spelled, _EITHER.sub(r"\1", message))


def in_other_terms(message: str, spell: Spelling) -> str:
    """A clause that advises an option which the interface lacks is left out."""
    first, *clauses = _CLAUSE_START.split(_EITHER.sub(r"\2", message))
    kept = (c for c in clauses if all(spell(*named) for named in _OPTION.findall(c)))
    return _OPTION.sub(lambda match: spell(*match.groups()) or match[1], "".join([first, *kept]))


def with_marks(error: Raised) -> Raised:
    """Give an exception its message in Python's terms, and let it keep the marked one."""
    message = error.args[0] if len(error.args) == 1 else None
    if isinstance(message, str) and (shown := in_python_terms(message)) != message:
        error.args = (shown,)
        vars(error)["_marked"] = message
    return error


def marked(error: BaseException) -> str:
    """The message of an exception or a warning, with any marks."""
    is_key = isinstance(error, KeyError) and error.args
    return str(vars(error).get("_marked") or (error.args[0] if is_key else error))
