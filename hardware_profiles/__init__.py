"""What each amplifier is, as TOML data with a typed loader."""

from hardware_profiles.loader import brainflow_names, built_in_names, load
from hardware_profiles.profile import Counter, Input, Profile, ProfileError

__all__ = [
    "Counter",
    "Input",
    "Profile",
    "ProfileError",
    "brainflow_names",
    "built_in_names",
    "load",
]
