"""The `imlib` command. Modules here import numba only inside a command, so --help is quick."""
