"""The error that is the user's to mend."""


class InputError(Exception):
    """Bad usage or input. The message is one plain sentence: a command prints it and exits with status 2."""
