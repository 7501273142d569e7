"""`imlib warm`."""

from typing import Any

import click


@click.command(short_help="Compile every kernel now, so that no later run waits.")
@click.option(
    "--bundle", is_flag=True, help="Keep them in this Python environment, to travel with it."
)
@click.option("--json", is_flag=True, help="Print the result as JSON.")
def warm(**flags: Any) -> dict[str, Any]:
    """Compile every kernel for this processor. On another kind, they are compiled again."""
    import imlib
    from imlib.cli import shared
    from imlib.report.console import say

    def show(console: Any, found: Any) -> None:
        say(console, f"{found.kernels} kernels are ready in {found.cache}.")

    return shared.deliver(flags, imlib.warm(bundle=flags["bundle"]), show, None)
