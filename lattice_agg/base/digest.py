"""Short fingerprints, to tell whether two arrays or texts are the same."""

import hashlib

import numpy as np


def digest(*parts: np.ndarray | str | bytes) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(repr(part.shape).encode())
            # One type and byte order, so that a saved fingerprint holds on any machine.
            hashed.update(np.ascontiguousarray(part, dtype="<f8").data)
        else:
            hashed.update(part.encode() if isinstance(part, str) else part)
    return hashed.hexdigest()[:16]
