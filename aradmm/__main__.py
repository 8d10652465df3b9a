"""`python -m aradmm` is the `aradmm` command."""

from aradmm.cli import main

if __name__ == "__main__":
    main()
