"""The values of a real variable that a template writes with a few digits, in a format such as .3f or .5e."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

_MOST_DIGITS = 16  # any more hold every float


class Digits:
    def __init__(self, form: str, lower: float, upper: float) -> None:
        self.form = form
        self.lower, self.upper = self._nearest(lower), self._nearest(upper)
        if self.lower < lower:
            self.lower = self._after(self.lower)
        if self.upper > upper:
            self.upper = -self._after(-self.upper)

    def rounded(self, value: float) -> float:
        return min(max(self._nearest(value), self.lower), self.upper)

    def values(self, most: int) -> list[float] | None:
        """Return them all, or None if there are more than `most`."""
        found = [self.lower]
        while found[-1] < self.upper and len(found) <= most and (found[-1] or self.form.endswith("f")):
            found.append(self._after(found[-1]))
        return found if found[-1] >= self.upper else None

    def gap(self, value: float) -> Decimal:
        """Return what the last digit is worth there."""
        return Decimal(1).scaleb(int(Decimal(format(value, self.form)).as_tuple().exponent))

    def _nearest(self, value: float) -> float:
        return float(format(value, self.form)) + 0.0

    def _after(self, value: float) -> float:
        inside = value + float(self.gap(value)) / 10  # from −1.0e1 the next is −9.9, a finer step away
        return float(Decimal(format(value, self.form)) + self.gap(inside))


def half_unit(number: float) -> float:
    """Return the most by which rounding may have moved a number. 200 has three digits, as 2.00e5 has."""
    if not math.isfinite(number) or number == 0:
        return 0.5
    written = Decimal(repr(float(number))).normalize()
    return 0.5000001 * 10.0 ** min(int(written.as_tuple().exponent), max(written.adjusted() - 2, 0))


def finest(forms: Iterable[str], lower: float, upper: float) -> Digits | None:
    """Return the most exact of a variable's formats, or None if one of them writes every digit."""
    found = []
    for form in forms:
        parts = re.search(r"(?:\.(\d+))?([efg]?)$", form.lower())
        assert parts
        count, kind = int(parts[1] or 6), parts[2]
        if not parts[0] or (kind != "f" and count >= _MOST_DIGITS):
            return None
        found.append(
            Digits(f".{count}{kind}" if kind in ("e", "f") else f".{max(count - 1, 0)}e", lower, upper)
        )
    return min(found, key=lambda digits: (digits.gap(max(-lower, upper)), digits.form), default=None)
