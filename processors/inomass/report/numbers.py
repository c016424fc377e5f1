"""Numbers as the terminal and the plots show them."""


def weighted_count(value: float) -> str:
    """Whole events from a hundred up, and three significant digits below."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
