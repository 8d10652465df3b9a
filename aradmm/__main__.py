"""`python -m aradmm` is the `aradmm` command."""

from aradmm.commands.cli import main

if __name__ == "__main__":
    main()
