"""The one exception that users see."""


class UserError(Exception):
    """Bad input or a missing installation. The message is one line that names the cause."""
