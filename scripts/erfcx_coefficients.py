"""Print the polynomial behind `vi_stats::special::erfcx`, highest degree first."""

import mpmath

PIVOT: float = 3.75
TERMS: int = 24


def scaled_erfcx(t: mpmath.mpf) -> mpmath.mpf:
    """(1 + 2x) exp(x^2) erfc(x) at t = (x - PIVOT) / (x + PIVOT): nearly flat on [-1, 1]."""
    if t >= 1:
        return 2 / mpmath.sqrt(mpmath.pi)
    x = PIVOT * (1 + t) / (1 - t)
    return (1 + 2 * x) * mpmath.exp(x * x) * mpmath.erfc(x)


def main() -> None:
    mpmath.mp.dps = 60
    coefficients, error = mpmath.chebyfit(scaled_erfcx, [-1, 1], TERMS, error=True)
    for coefficient in coefficients:
        print(f"    {float(coefficient)!r},")
    print(f"    // Largest error of the fit: {float(error):.0e}.")


if __name__ == "__main__":
    main()
