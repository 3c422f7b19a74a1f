"""The errors that the package raises on purpose. Each message names a cause and a remedy."""


class LatticeAggError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(LatticeAggError, ValueError):
    """An argument or an input file cannot be used."""


class AggregationError(LatticeAggError, ValueError):
    """A condition of the aggregation method fails, so there is no aggregated model."""


class ConvergenceError(LatticeAggError, RuntimeError):
    """A solver found no answer."""


class StorageError(LatticeAggError, OSError):
    """A result file cannot be read, written or continued."""


# What JAX raises for a callback or a custom rule that has no forward derivative.
NOT_DIFFERENTIABLE = (TypeError, ValueError, NotImplementedError)


def one_line(error: BaseException) -> str:
    """The type and first line of somebody else's exception, for quoting in one of ours."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0]}" if lines else type(error).__name__
