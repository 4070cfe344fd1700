"""The `prdimp` command, one module a subcommand."""
