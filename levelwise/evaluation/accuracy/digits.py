"""How many digits an output is printed with, as its values show at no cost in calls."""

import numpy as np

from levelwise.numerics.arrays import Array

# More digits than this are as good as exact.
MOST_DIGITS = 9
FEWEST_DIGITS = 4


def significant_digits(values: Array) -> Array:
    """How many it takes to print each value; more than MOST_DIGITS counts as one more. Zero takes none."""
    mantissas = np.abs(values) / 10.0 ** _exponents(values)
    shifted = mantissas[:, None] * 10.0 ** np.arange(-1, MOST_DIGITS)
    return MOST_DIGITS + 1 - (np.abs(shifted - np.rint(shifted)) <= 2e-15 * shifted).sum(axis=1)


def _exponents(values: Array) -> Array:
    return np.floor(np.log10(np.maximum(np.abs(values), 1e-300)) + 1e-12)


class Format:
    """What one output's values have in common: so many digits, so many decimals, or single precision."""

    def __init__(self) -> None:
        self.digits, self.last_place, self.is_single = 0, np.inf, True
        self.has_varied, self.evidence = False, 0

    @property
    def is_short(self) -> bool:
        return self.digits <= MOST_DIGITS or self.is_single

    def observe(self, values: Array) -> None:
        if not (values := values[values != 0]).size:
            return
        digits = significant_digits(values)
        self.digits = max(self.digits, int(digits.max()))
        self.last_place = min(self.last_place, float((_exponents(values) + 1 - digits).min()))
        self.is_single &= bool((np.abs(values) < 1e38).all() and (values.astype(np.float32) == values).all())

    def quantum(self, values: Array) -> Array:
        if self.digits > MOST_DIGITS:
            return np.abs(values) * float(np.finfo(np.float32).eps)
        # One value may well end in zeros.
        hidden = 0 if self.has_varied else max(FEWEST_DIGITS - self.digits, 0)
        return 10.0 ** (np.maximum(self.last_place, _exponents(values) + 1 - self.digits) - hidden)
