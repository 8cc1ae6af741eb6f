"""The README's table of speeds: the range over each kind of file, from the saved results."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from .inputs import IMPUTED, SEQUENCED
from .report import markdown


def _range(ratios: Iterable[float]) -> str:
    ratios = list(ratios)
    if not ratios or any(map(math.isnan, ratios)):
        return "not measured"
    low, high = (
        f"{r:.{0 if r >= 10 else 1 if r >= 1 else 2}f}" for r in (min(ratios), max(ratios))
    )
    return low if low == high else f"{low} to {high}"


def speeds(saved: Callable[[str], dict[str, Any]]) -> str:
    """`saved` gives a suite's results."""
    streaming, machine = saved("decode")["streaming"], saved("decode")["machine"]
    plink, regenie = saved("gwas")["ratios"], saved("traits")["ratios"]
    plink_name = " ".join(["plink2", *machine["plink2"].split()[1:2]])

    def decoding(files: Iterable[str], threads: str) -> str:
        pairs = (streaming[name]["threads"][threads] for name in files if name in streaming)
        return _range(p["peer"]["seconds"] / p["ours"]["seconds"] for p in pairs if len(p) == 2)

    rows = [
        [
            f"Stream dosages of {kind}, {words}",
            "The fastest other Python reader",
            decoding(files, n),
        ]
        for kind, files in (("imputed files", IMPUTED), ("sequenced files", SEQUENCED))
        for n, words in (("1", "one thread"), ("2", "two threads"))
    ]
    for command, task in (("stats", "Allele frequencies"), ("gwas", "A linear association scan")):
        for source, how in (
            ("bgen", "the same BGEN file"),
            ("pgen", "a file that it has converted"),
        ):
            ratios = (r for name, r in plink.items() if name.startswith(f"{command} {source} "))
            rows.append([task, f"{plink_name}, reading {how}", _range(ratios)])
    rows.append(
        [
            "Scans of 1 to 20 traits",
            f"REGENIE {machine['REGENIE']}, step 2",
            _range(regenie.values()),
        ]
    )
    return markdown(["Task", "Compared with", "Speed ratio"], rows)
