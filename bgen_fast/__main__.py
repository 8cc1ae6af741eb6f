"""`python -m bgen_fast` is the `bgen-fast` command."""

from bgen_fast._cli import main

if __name__ == "__main__":
    main(prog_name="bgen-fast")
