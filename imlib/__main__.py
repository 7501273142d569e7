"""`python -m imlib`."""

from imlib.cli.main import main

main()
