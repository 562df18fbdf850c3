"""The paper's rules for the order N of differences, and for Algorithm 1's window length J.

Ω is the bandwidth, T the spacing, λ the threshold and β a bound on the signal. One difference
shrinks a band-limited signal by the factor T·Ω·e in the "paper" rule, and by 2 sin(T·Ω/2) in the
"sharp" one.
"""

import math

#: The rules that give an order from the bandwidth and a bound.
RULES = ("paper", "sharp")

#: The tolerance for a quotient that is an integer in exact arithmetic, but rounded in floats.
SLACK = 1e-9


def contraction(rule: str, spacing: float, bandwidth: float) -> float:
    """Return the factor by which one difference at least shrinks a band-limited signal."""
    if rule == "paper":
        return spacing * bandwidth * math.e
    return 2 * math.sin(min(spacing * bandwidth, math.pi) / 2)


def contracts(rule: str, spacing: float, bandwidth: float) -> bool:
    """Whether the factor is below 1: T < 1/(Ωe) for the paper's rule, else T < π/(3Ω)."""
    return contraction(rule, spacing, bandwidth) < 1 - SLACK


def rule_order(rule: str, threshold: float, bound: float, spacing: float, bandwidth: float) -> int:
    """Return N, the least order whose differences the rule keeps below the threshold."""
    if bound <= threshold:
        return 0
    if not contracts(rule, spacing, bandwidth):
        need = "1 / (e * bandwidth)" if rule == "paper" else "pi / (3 * bandwidth)"
        limit = (1 / math.e if rule == "paper" else math.pi / 3) / bandwidth
        raise ValueError(
            f"the {rule} rule for the order needs `spacing` < {need} = {limit:.6g}, "
            f"got {spacing:.6g}"
        )
    exact = math.log(threshold / bound) / math.log(contraction(rule, spacing, bandwidth))
    # The sharp bound is attained, and a difference of exactly λ folds, so it must be strict.
    return max(1, math.ceil(exact - SLACK)) if rule == "paper" else math.floor(exact + SLACK) + 1


def whole_periods(bound: float, threshold: float) -> int:
    """Return β / 2λ, for the least multiple β of 2λ that is at least `bound`."""
    return max(1, math.ceil(bound / (2 * threshold) - SLACK))


def printed_window(bound: float, threshold: float) -> int:
    """Return the window length as printed in the paper, J = 6β/λ."""
    return 12 * whole_periods(bound, threshold)


def sufficient_window(bound: float, threshold: float, order: int) -> int:
    """Return a J that finds Algorithm 1's constants at this order, if differences contract.

    The error in the estimate of a constant κ is at most ``(2β + 2^(N-1) λ) / (2λJ)``, and must be
    under 1/2.
    """
    needed = 4 * whole_periods(bound, threshold) + 2 ** max(order - 1, 0) + 1
    return max(needed, printed_window(bound, threshold))
