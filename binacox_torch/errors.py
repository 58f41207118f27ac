"""The exception and the warnings that the package raises."""


class InputError(ValueError):
    """A ``ValueError`` for data or settings that cannot be used. The message names the cause and the cure."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it reached the optimum to within ``tol``. The message says which setting to change.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=ConvergenceWarning):
        ...     pass  # a fit in here raises the warning as an exception
    """


class FitWarning(UserWarning):
    """Something that limits what a fitted model can claim. It is also in the model's ``notes_``.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=FitWarning):
        ...     pass  # a fit in here keeps its cautions to notes_
    """
