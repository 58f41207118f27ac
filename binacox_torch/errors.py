"""The exception and the warnings that the package raises."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before its optimality test held."""


class FitWarning(UserWarning):
    """Something that limits what a fitted model can claim. It is also in the model's ``notes_``."""
