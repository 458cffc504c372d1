"""The warnings that lrframe raises."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped before it met its tolerance. The result is returned, with ``converged`` false.

    Examples
    --------
    >>> import warnings, lrframe as lr
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", lr.ConvergenceWarning)  # make it fatal
    """


class FitWarning(UserWarning):
    """A fit may mislead. The message says why and what to do, as do the ``caveats`` of a result of `fit`.

    Examples
    --------
    >>> import warnings, lrframe as lr
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", lr.FitWarning)  # many series are known to hold no cycle
    """


class ExtrapolationWarning(UserWarning):
    """`predict` was asked for positions where a mode has grown beyond its size in the record.

    Examples
    --------
    >>> import warnings, lrframe as lr
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", lr.ExtrapolationWarning)  # the growth is known to go on
    """


class BatchWarning(UserWarning):
    """Some series of a batch have no result, or one that is doubtful or did not converge. Their ``status`` says why.

    Examples
    --------
    >>> import warnings, lrframe as lr
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", lr.BatchWarning)  # the land is known to have no data
    """
