"""Makes a command's flags from its settings. None has a default here, so that files can set it."""

import argparse
from collections.abc import Collection
from pathlib import Path
from typing import Any

from acquisition.settings import parsers
from acquisition.settings.definitions import BenchSettings, CleaningSettings
from acquisition.settings.schema import Option, Settings, options_of


def add_settings(
    parser: argparse.ArgumentParser, settings: type[Settings], but: Collection[str] = ()
) -> None:
    """A flag for each setting, in its group."""
    groups: dict[str | None, Any] = {None: parser}
    for name, option in options_of(settings).items():
        if name not in but:
            if option.group not in groups:
                groups[option.group] = parser.add_argument_group(option.group)
            _add(groups[option.group], option)
    if issubclass(settings, CleaningSettings):
        words = "read settings from a file; flags win"
        parser.add_argument("--config", type=Path, metavar="F.toml", help=words)


def add_shared(parser: argparse.ArgumentParser, *names: str) -> None:
    """Single flags of a run or the bench, which mean the same to other commands."""
    for name in names:
        _add(parser, options_of(BenchSettings)[name])


def keywords(args: argparse.Namespace, *but: str) -> dict[str, Any]:
    """The flags that were given, as the Python interface takes them."""
    return {
        key: value
        for key, value in vars(args).items()
        if value is not None and key not in ("command", "version", *but)
    }


def _add(parser: argparse.ArgumentParser, option: Option) -> None:
    how: dict[str, Any]
    if option.parse is parsers.switch:
        how = {"action": "store_true", "default": None}
    elif option.repeated:
        how = {"action": "append", "metavar": option.metavar}
    else:
        how = {"type": lambda text: option.parse(text, option.flag), "metavar": option.metavar}
    parser.add_argument(option.flag, dest=option.key, help=option.help, **how)
