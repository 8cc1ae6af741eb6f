"""The subcommand validate."""

import sys
from typing import Any

import click

from bgen_fast._cli.common import options
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.outputs import print_text
from bgen_fast._cli.common.reporting import in_command_terms, say, shows_progress
from bgen_fast._io.urls import is_url, redact
from bgen_fast._validate.check_file import marked_problems


@click.command()
@options.together(options.files, options.sample_file, options.index, options.threads)
@click.pass_context
def validate(ctx: click.Context, /, **shared: Any) -> None:
    """Check every block of each file, and the file's index.

    One line is printed for each problem. The exit status is 1 if any problem is found.

    \b
    Example:
      bgen-fast validate chr*.bgen
    """
    source = Input(**shared)
    source.require_file("validate")
    is_sound = True
    for number, file in enumerate(source.files):
        index = source.indexes[number] if source.indexes else None
        problems = marked_problems(
            file,
            sample_path=source.sample_file,
            index_path=False if source.no_index else index,
            threads=source.threads,
            progress=shows_progress(),
        )
        for problem in problems:
            print_text(in_command_terms(problem))
        sys.stdout.flush()
        if not problems:
            say(f"{redact(file) if is_url(file) else file}: no problems")
        is_sound &= not problems
    ctx.exit(0 if is_sound else 1)
