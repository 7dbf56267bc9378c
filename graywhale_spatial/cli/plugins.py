"""`--plugin`, which every command takes."""

from typing import Annotated, Any

import typer


def _load(context: typer.Context, named: list[str] | None) -> None:
    from graywhale_spatial.runtime import plugins

    if context.parent is None:
        plugins.load_installed()
    plugins.load_named(named or [])


def _declaration(
    plugin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE_OR_FILE",
            callback=_load,
            expose_value=False,
            help="Load your own classes. It runs that code. May be repeated.",
        ),
    ] = None,
) -> None: ...


def with_plugin_option(app: typer.Typer) -> Any:
    """The application as a command. The option may stand before a command's name, or after it."""
    holder = typer.Typer(add_completion=False)
    holder.command()(_declaration)
    main: Any = typer.main.get_command(app)
    option = typer.main.get_command(holder).params[0]
    for command in (main, *main.commands.values()):
        command.params.append(option)
    return main
