"""The name under which programs catch what `formats` and `watch` raise."""

from acquisition.model.errors import UserError

__all__ = ["UserError"]
