"""What the stages' summaries share."""

from typing import Any

import numpy as np


def finite_or_none(value: Any) -> float | None:
    """A figure for summary.json, which has no NaN."""
    return float(value) if np.isfinite(value) else None
