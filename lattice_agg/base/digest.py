"""Short fingerprints, to tell whether two arrays or texts are the same."""

import numpy as np
import xxhash


def digest(*parts: np.ndarray | str | bytes) -> str:
    hashed = xxhash.xxh3_64()  # SHA-256 of many starts would take as long as many generations
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(repr(part.shape).encode())
            # One type and byte order, so that a saved fingerprint holds on any machine.
            hashed.update(np.ascontiguousarray(part, dtype="<f8").data)
        else:
            hashed.update(part.encode() if isinstance(part, str) else part)
    return hashed.hexdigest()
