"""Copies saved tables into the README and the manual, between the marks that name them."""

import json
import re
from pathlib import Path
from typing import Any

from . import headline
from .report import markdown

PLACE = re.compile(r"(<!-- (\w+): ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
MACHINE, HEADLINE = "machine", "headline"


def filled(page: str, results: Path) -> str:
    """The page with each `<!-- suite: table -->` followed by that table."""
    machines = []

    def saved(suite: str) -> dict[str, Any]:
        path = results / f"{suite}.json"
        if not path.exists():
            raise ValueError(f"{path} is absent: run the {suite} suite first")
        found: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        machines.append(found[MACHINE])
        if found[MACHINE] != machines[0]:
            raise ValueError(f"{path} is from another machine or other versions: run it again")
        return found

    def table(suite: str, name: str) -> str:
        if suite == HEADLINE:
            return headline.speeds(saved)
        found = saved(suite)
        tables = found["tables"] | {MACHINE: markdown(["Setting", ""], found[MACHINE].items())}
        if name not in tables:
            raise ValueError(f"the results of {suite} have no table {name!r}: run that suite again")
        return str(tables[name])

    return PLACE.sub(lambda place: f"{place[1]}\n{table(place[2], place[3])}\n\n{place[4]}", page)


def require_all_shown(page: str, results: Path) -> None:
    """A table that is measured must be published."""
    shown = {(suite, name) for _, suite, name, _ in PLACE.findall(page)}
    for path in sorted(results.glob("*.json")):
        for name in json.loads(path.read_text(encoding="utf-8"))["tables"]:
            if (path.stem, name) not in shown:
                raise ValueError(f"the manual has no place for `<!-- {path.stem}: {name} -->`")
