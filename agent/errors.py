"""Errors that are a person's to cure. Each message gives the cause and the cure."""


class InputError(Exception):
    """A file, setting or argument cannot be used. The command line exits with status 2."""


class FailureError(Exception):
    """The input was sound, but the job could not be done. The command line exits with status 1."""
