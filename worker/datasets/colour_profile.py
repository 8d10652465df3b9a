"""What is read of a picture's ICC profile, which is otherwise passed on as it is."""

_SPACE = slice(16, 20)
"""Where the profile's header says which colours it describes."""
_CHANNELS = {b"GRAY": 1, b"RGB ": 3}


def channels_described(profile: bytes) -> int | None:
    """How many channels the profile describes: 1 for grey, 3 for RGB, and otherwise None."""
    return _CHANNELS.get(profile[_SPACE])
