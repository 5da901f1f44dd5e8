"""The `streamcp` command: one file for each subcommand."""
