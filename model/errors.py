"""The one error that users are meant to read."""


class InputError(ValueError):
    """Something a user supplied cannot be used. The message names the cause in one sentence."""


class TooLargeError(InputError):
    """The input is past a limit on its size."""
