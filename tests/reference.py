"""A plain NumPy lattice, one migrant at a time, that shares no code with the package."""

import numpy as np

EIGHT = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]]) / 8


def disperse(x, mobility, boundary="reflecting", habitat=None, kernel=EIGHT, drift=None):
    rows, columns = x.shape
    habitat = np.ones(x.shape, bool) if habitat is None else habitat
    kernel = np.asarray(kernel) / np.sum(kernel)
    y = (1 - mobility) * x
    for i, j in np.argwhere(habitat):
        for (a, b), share in np.ndenumerate(kernel):
            flow = mobility * share * x[i, j]
            u, v = i + a - kernel.shape[0] // 2, j + b - kernel.shape[1] // 2
            if boundary == "periodic":
                u, v = u % rows, v % columns
            if 0 <= u < rows and 0 <= v < columns and habitat[u, v]:
                made = 1 if drift is None else min(1, np.exp(drift[u, v] - drift[i, j]))
                y[u, v] += made * flow
                y[i, j] += (1 - made) * flow
            elif boundary != "absorbing":
                y[i, j] += flow
    return y


def classic(n, p):
    return 2 * n * np.exp(-0.2 * p), -0.4 * n * np.expm1(-0.2 * p)


def logistic(n, p, K=50):
    return n * np.exp(2.6 * (1 - n / K) - 0.2 * p), -0.4 * n * np.expm1(-0.2 * p)


def generation(state, local, mobility, k, order="disperse-first", **space):
    if order == "grow-first":
        state = local(*state)
    for _ in range(k):
        state = [disperse(x, mu, **space) for x, mu in zip(state, mobility, strict=True)]
    return np.array(state if order == "grow-first" else local(*state))


def six_by_seven_start():
    i, j = np.indices((6, 7))
    return np.array([1 + (3 * i + 5 * j) % 11, 0.5 + (2 * i + j) % 4])


def dense_step(shape, mobility, **space):
    """The matrix of one dispersal step over all cells, column by column."""
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([disperse(unit, mobility, **space).ravel() for unit in units]).T
