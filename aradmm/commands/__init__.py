"""The `aradmm` command and its subcommands."""
