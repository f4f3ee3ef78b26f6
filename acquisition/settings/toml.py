"""Reads and writes the TOML of settings files, protocols and search windows."""

import codecs
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_LINE_BYTES


def read_toml(path: Path | str) -> dict[str, Any]:
    """A TOML file, also as Windows editors save it."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_LINE_BYTES + 1)
        if len(data) > MAX_LINE_BYTES:
            raise UserError(f"{path} is over {MAX_LINE_BYTES} bytes, too long for settings.")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads("\n".join(text.replace("\r\n", "\n").split("\r")))
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise UserError(f"{path} is not UTF-8 at byte {error.start}. Save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(
            f"{path} is not valid TOML: {error}. Write one `key = value` a line, with text in "
            "straight quotes, and a Windows path in 'single' ones."
        ) from error


def to_toml(values: Mapping[str, Any]) -> str:
    """Keys with text, numbers, switches or lists of them, which TOML spells as JSON does."""
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items())
    return "".join(lines).replace("\x7f", r"\u007f")
