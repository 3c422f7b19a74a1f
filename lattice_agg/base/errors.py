"""The errors that the package raises on purpose. Each message names a cause and a remedy."""


class LatticeAggError(Exception):
    """Base of every error that the package raises on purpose.

    Example:
        >>> import lattice_agg as la
        >>> try:
        ...     la.Lattice(10, boundary="open")
        ... except la.LatticeAggError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(LatticeAggError, ValueError):
    """An argument or an input file cannot be used.

    Example:
        >>> import lattice_agg as la
        >>> try:
        ...     la.Network([[0, 1, 1], [1, 0, 1]])
        ... except la.InputError as error:
        ...     print(error)
        connectivity has shape (2, 3). Give a square matrix.
    """


class AggregationError(LatticeAggError, ValueError):
    """A condition of the aggregation method fails, so there is no aggregated model.

    Example:
        >>> import lattice_agg as la
        >>> leaky = la.SlowFastMatrix(slow=[[1, 0], [0, 2]], fast=[[0.5, 0.2], [0.2, 0.5]])
        >>> try:
        ...     la.aggregate(leaky)
        ... except la.AggregationError as error:
        ...     print(error)
        The fast process does not conserve the totals: column 0 sums to 0.7, where every column
        must sum to 1. Move births and deaths to the slow process.
    """


class ConvergenceError(LatticeAggError, RuntimeError):
    """A solver found no answer.

    Example:
        >>> import lattice_agg as la
        >>> try:
        ...     la.analysis.lyapunov_exponents(lambda n: 3 * n, [1.0], 100)
        ... except la.ConvergenceError as error:
        ...     print(error)
        The orbit overflows, so it has no exponents. Start nearer an attractor.
    """


class StorageError(LatticeAggError, OSError):
    """A result file cannot be read, written or continued.

    Example:
        >>> import lattice_agg as la
        >>> try:
        ...     la.load("missing.nc")
        ... except la.StorageError as error:
        ...     print(error)
        There is no result file missing.nc. Check the path.
    """


# What JAX raises for a callback or a custom rule that has no forward derivative.
NOT_DIFFERENTIABLE = (TypeError, ValueError, NotImplementedError)


def one_line(error: BaseException) -> str:
    """The type and first line of somebody else's exception, for quoting in one of ours."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0]}" if lines else type(error).__name__
