"""A command, whose function gets its flags as a `Call`. `--help` may list them by purpose."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from imlib.cli.call import Call as Call
else:  # commands name it in annotations only
    Call = Any

_USUAL = "The usual options"


class Command(click.Command):
    """A click command whose `--help` has sections.

    `groups` maps each section's title to the name of its first option. The options that are
    `usual` stand in a section of their own, before all others.
    """

    def __init__(
        self,
        *arguments: Any,
        groups: Mapping[str, str] | None = None,
        usual: Sequence[str] = (),
        **options: Any,
    ) -> None:
        super().__init__(*arguments, **options)
        self._usual = usual
        self._titles = {first: title for title, first in (groups or {}).items()}

    def invoke(self, ctx: click.Context) -> Any:
        from imlib.cli.call import Call  # it loads numba, which `--help` must not wait for

        assert self.callback is not None
        return self.callback(Call(ctx))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {_USUAL: []} if self._usual else {}
        title = "Options"
        for parameter in self.get_params(ctx):
            title = self._titles.get(str(parameter.name), title)
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                own = _USUAL if parameter.name in self._usual else title
                sections.setdefault(own, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)
