"""Errors and warnings, in the form in which `ox` shows them: a message, a place in the user's files, and a hint."""

from __future__ import annotations

import os
import re
import traceback
from collections.abc import Iterator
from typing import Any

from .observe import is_snakemakes, is_users

Json = dict[str, Any]
# For each Snakefile: the line in it that each line of its compiled form came from.
Linemaps = dict[str, dict[int, int]]


class Problem(BaseException):
    """This is no `Exception`, so that Snakemake does not take it for a reason to try another rule."""

    def __init__(self, message: str, hint: str, rule: Any = None) -> None:
        super().__init__(message)
        self.hint, self.rule = hint, rule


def refusal(what: str, rule: Any = None) -> Problem:
    who = f"rule `{rule.name}`" if rule else "the workflow"
    return Problem(f"{who} uses {what}, which ox does not support", "run this workflow with `snakemake`", rule)


def place(file: object, line: int | None, linemaps: Linemaps) -> Json | None:
    name = getattr(file, "get_path_or_uri", None)
    path = name(secret_free=True) if name else str(file)
    if not (line and os.path.isfile(path)):
        return None
    return {"file": os.path.abspath(path), "line": linemaps.get(path, {}).get(line, line)}


def place_of_rule(rule: Any, linemaps: Linemaps) -> Json | None:
    return place(rule.snakefile, rule.lineno, linemaps)


def describe(error: BaseException, linemaps: Linemaps) -> Json:
    chain = list(_causes(error))
    raised = [(each, found) for each in chain if (found := _raised_at(each, linemaps))]
    rule = next((each.rule for each in chain if getattr(each, "rule", None)), None)  # type: ignore[attr-defined]
    cause, found = raised[-1] if raised else (error, None)
    places = [found, place_of_rule(rule, linemaps) if rule else None]
    text = cause.msg if isinstance(cause, SyntaxError) else str(cause)
    is_own = isinstance(cause, Problem) or is_snakemakes(type(cause))
    text = re.sub(r" \(rule \w+, line \d+, [^)]*\)", "", text if is_own else f"{type(cause).__name__}: {text}")
    message, *notes = text.strip().splitlines() or [type(cause).__name__]
    if cause is not error and "Wildcards:" in str(error):
        notes += str(error).partition("Wildcards:")[2].partition("Traceback:")[0].split()
    return {
        "message": message.rstrip(":"),
        "notes": ["\n".join(notes)] if notes else [],
        "hint": getattr(error, "hint", None),
        "places": [each for each in places if each],
    }


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or (error.__context__ if is_snakemakes(type(error)) else None)


def _raised_at(error: BaseException, linemaps: Linemaps) -> Json | None:
    frames = list(traceback.walk_tb(error.__traceback__))
    if isinstance(error, SyntaxError) and error.filename:
        # Snakemake's own parser counts the lines of the Snakefile, and Python those of its compiled form.
        is_parsed = frames[-1][0].f_code.co_filename.endswith("parser.py")
        return place(error.filename, error.lineno, {} if is_parsed else linemaps)
    users = [(frame.f_code.co_filename, line) for frame, line in frames if is_users(frame.f_code.co_filename)]
    return place(*users[-1], linemaps) if users else None
