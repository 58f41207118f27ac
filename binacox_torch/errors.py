"""The exception and the warning that the package raises."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before its optimality test held."""
