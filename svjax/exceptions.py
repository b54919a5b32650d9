"""Errors that the user can mend. Each message names the cause and the cure."""


class SvjaxError(ValueError):
    """A bad setting, series or folder. The command line prints it without a traceback."""


class SvjaxWarning(UserWarning):
    """A result that stands, but should be read with care."""
