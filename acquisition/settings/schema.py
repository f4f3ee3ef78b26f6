"""How a setting is declared, and how values from several places are laid over each other."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, TypeVar

from acquisition.model.address import nearest
from acquisition.model.errors import UserError
from acquisition.settings import parsers
from acquisition.settings.toml import read_toml

T = TypeVar("T")
Parser = Callable[[object, str], object]


class FormRow(NamedTuple):
    """A setting's place in the bench's form. A "choice" offers values, and takes typed ones too."""

    panel: str
    row: int
    caption: str
    hint: str = ""
    widget: Literal["text", "choice", "switch"] = "text"


@dataclass(frozen=True)
class Option:
    """All that is known of a setting besides its type and its default.

    `key` names it in files and in Python, and its flag is the same with hyphens. A `repeated`
    setting is a list, whose flag is in the singular and is given once for each item. `group`
    heads it in `--help`. One that is `continuous_only` has no meaning for finished traces.
    """

    parse: Parser
    help: str
    metavar: str | None = None
    group: str | None = None
    key: str = ""
    repeated: bool = False
    continuous_only: bool = False
    form: FormRow | None = None

    @property
    def flag(self) -> str:
        return "--" + (self.key.removesuffix("s") if self.repeated else self.key).replace("_", "-")


_OPTIONS: dict[type, dict[str, Option]] = {}


def setting(default: T, parse: Parser, help: str, metavar: str | None = None, **more: Any) -> T:
    """Declare a field of a `Settings` class. The arguments are those of `Option`."""
    return field(default=default, metadata={"option": Option(parse, help, metavar, **more)})


def options_of(settings: type["Settings"]) -> dict[str, Option]:
    """Each setting of a class, by the name of its field."""
    if settings not in _OPTIONS:
        _OPTIONS[settings] = {
            one.name: dataclasses.replace(option, key=option.key or one.name)
            for one in dataclasses.fields(settings)
            if (option := one.metadata.get("option"))
        }
    return _OPTIONS[settings]


@dataclass(frozen=True)
class Settings:
    """Checked values. `given` has the file that set each field, or "" for a flag or keyword."""

    given: Mapping[str, str] = field(default_factory=dict, kw_only=True, compare=False, repr=False)

    def with_arguments(self, arguments: Mapping[str, Any]) -> Self:
        """A copy with the file that `config` names put in, and over that the other arguments.

        False turns a switch off. For any other setting it is as good as None.
        """
        config = arguments.get("config")
        settings = self.updated(read_toml(config), str(config)) if config else self
        options = options_of(type(self))
        switches = {name for name, option in options.items() if option.parse is parsers.switch}
        given = {
            key: None if value is False and self.field_named(key) not in switches else value
            for key, value in arguments.items()
            if key != "config"
        }
        return settings.updated(given)

    def updated(self, values: Mapping[str, Any], file: str = "") -> Self:
        """A copy with `values` checked and put in. None is a value that is not given."""
        options, changes = options_of(type(self)), dict[str, Any]()
        for typed, value in values.items():
            name = self.field_named(typed)
            if name is None:
                self._pass_over(typed, value, file)
            elif name in changes:
                raise UserError(f"{file or 'The call'} sets {name} twice. Keep one.")
            elif value is not None:
                what = f"{typed} in {file}" if file else options[name].flag
                changes[name] = options[name].parse(value, what)
        given = {**self.given, **dict.fromkeys(changes, file)}
        return dataclasses.replace(self, **changes, given=given)

    def values(self, of: type["Settings"] | None = None) -> dict[str, Any]:
        """Those that are set, as the plain data that `updated` takes; only those `of` a base."""
        values = {o.key: getattr(self, name) for name, o in options_of(of or type(self)).items()}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in values.items()
            if value is not None
        }

    @classmethod
    def field_named(cls, typed: str) -> str | None:
        """The field that a key stands for, in any letter case and with - for _."""
        key = typed.strip().lower().replace("-", "_")
        for name, option in options_of(cls).items():
            if key in (option.key, option.flag.removeprefix("--")):
                return name
        return None

    def _pass_over(self, typed: str, value: object, file: str) -> None:
        """Deal with a key that this class does not have."""
        keys = [option.key for option in options_of(type(self)).values()]
        raise UserError(f"{file or 'ergline'} has no setting {typed!r}. {nearest(typed, keys)}")
