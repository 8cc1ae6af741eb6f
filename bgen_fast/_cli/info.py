"""The subcommand info."""

import json
from collections import Counter
from typing import Any

import click

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common import options
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.outputs import print_text
from bgen_fast._cli.common.tsv import sample_names
from bgen_fast._decode.arrays import survey
from bgen_fast._util.errors import printable, quoted, warn

SHOWN_SAMPLES = 3
SURVEYED_VARIANTS = 20
SHOWN_FREE_DATA = 1000
ID_SOURCES = {"bgen": "in the file", "none": "none; use --sample-file to give them"}


@click.command()
@options.together(options.files, options.opening, options.as_json)
def info(as_json: bool, **shared: Any) -> None:
    """Show a file's counts, sample IDs, index and encoding.

    Only the header and the first variants are read.

    FILE is a path, a URL, or - for standard input. Several files are read as one data set.

    \b
    Example:
      bgen-fast info chr1.bgen
    """
    source = Input(**shared)
    with source.selected() as selected:
        facts = _facts(selected.first, source.is_pipe)
    print_text(json.dumps(facts, indent=2) if as_json else _described(facts))


def aligned(rows: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {printable(text)}" for label, text in rows)


def _facts(bgen: Bgen, is_pipe: bool) -> dict[str, Any]:
    selection, header = bgen._selection, bgen.header
    files = [part.file.data for part in selection.parts]
    if len({(file.header.layout, file.header.compression) for file in files}) > 1:
        warn(
            "the files differ in layout or compression. The layout and compression of the first "
            "file are shown"
        )
    has_ids = bgen.sample_source != "none"
    ids = sample_names(bgen[:, :SHOWN_SAMPLES]).tolist() if has_ids else []
    variants = _first_variants(bgen[:SURVEYED_VARIANTS])
    return {
        "files": [file.name for file in files],
        "bytes": None if is_pipe else sum(file.source.size for file in files),
        "n_variants": header.n_variants if is_pipe else bgen.n_variants,
        "n_samples": bgen.n_samples,
        "layout": header.layout,
        "compression": header.compression,
        "has_sample_ids": header.has_sample_ids,
        "free_data": header.free_data[:SHOWN_FREE_DATA].decode(errors="backslashreplace"),
        "sample_source": bgen.sample_source,
        "sample_file": selection.sample_ids.origin if bgen.sample_source == "sample_file" else None,
        "first_samples": ids,
        "index": bgen.index_path,
        "first_variants": variants,
    }


def _first_variants(view: Bgen) -> list[dict[str, Any]]:
    encodings, names = survey(view._selection), view.variants
    return [
        {
            "chrom": str(names.chrom[i]),
            "pos": int(names.pos[i]),
            "rsid": str(names.rsid[i]),
            "varid": str(names.varid[i]),
            "alleles": names.alleles(i),
            "phased": bool(encodings["phased"][i]),
            **{name: int(encodings[name][i]) for name in ("bits", "min_ploidy", "max_ploidy")},
        }
        for i in range(len(view))
    ]


def _described(facts: dict[str, Any]) -> str:
    version = 3 if facts["compression"] == "zstd" else facts["layout"]
    ids = ID_SOURCES.get(facts["sample_source"]) or f"from {facts['sample_file']}"
    if shown := facts["first_samples"]:
        ids += f": {', '.join(map(quoted, shown))}{', ...' * (facts['n_samples'] > len(shown))}"
    rows = [("File", name) for name in facts["files"]]
    if facts["bytes"] is not None:
        rows.append(("Size", f"{facts['bytes']:,} bytes"))
    rows += [
        ("Format", f"BGEN v1.{version} (layout {facts['layout']})"),
        ("Compression", facts["compression"]),
        ("Variants", f"{facts['n_variants']:,}"),
        ("Samples", f"{facts['n_samples']:,}"),
        ("Sample ids", ids),
        ("Index", facts["index"] or "none"),
    ]
    if facts["free_data"]:
        rows.append(("Free data", quoted(facts["free_data"])))
    if variants := facts["first_variants"]:
        first = variants[0]
        name, alleles = first["rsid"] or first["varid"], "/".join(first["alleles"])
        site = f"{first['chrom']}:{first['pos']}"
        rows.append(("First variant", f"{quoted(name)} at {site}, alleles {quoted(alleles)}"))
        rows += [
            ("Encoding", f"{encoding} ({count} of the first {len(variants)} variants)")
            for encoding, count in Counter(map(_encoding, variants)).most_common()
        ]
    return aligned(rows)


def _encoding(variant: dict[str, Any]) -> str:
    ploidy = " to ".join(map(str, sorted({variant["min_ploidy"], variant["max_ploidy"]})))
    phase = "phased" if variant["phased"] else "unphased"
    return f"{variant['bits']} bits, {phase}, ploidy {ploidy}, {len(variant['alleles'])} alleles"
