"""Splits by stay that depend on its id alone, so that every method meets the same folds."""

import hashlib

RESERVED_PERCENT = 8


def fold_of(case_id: str, folds: int = 5) -> int:
    return _stable_hash(case_id, b"fold") % folds


def is_reserved(case_id: str) -> bool:
    """Whether the stay is always on the training side, and never scored.

    What is learned from reserved stays alone can serve every fold without leaking.
    """
    return _stable_hash(case_id, b"reserved") % 100 < RESERVED_PERCENT


def _stable_hash(case_id: str, purpose: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(case_id.encode(), digest_size=8, person=purpose).digest())
