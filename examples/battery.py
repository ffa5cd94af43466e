"""A battery that trades on a tariff: the model behind examples/leaf.py.

Its costs are linear, so at given prices it has many best plans, or one that jumps. Any solver of
quadratic programs could take the place of `minimise`.
"""

from itertools import accumulate

TARIFF = [0.1, 0.1, 0.2, 0.4, 0.4, 0.3]  # For each kWh drawn, in each hour.
WEAR = 0.05  # For each kWh given back.
POWER, CAPACITY, START = 3.0, 8.0, 2.0  # It must end with the charge that it starts with.
HOURS = len(TARIFF)


def cost(plan: list[float]) -> float:
    """The cost of drawing these powers."""
    return sum(price * x + WEAR * max(-x, 0.0) for price, x in zip(TARIFF, plan, strict=True))


def minimise(
    care: float, prices: list[float], centre: list[float], stiffness: list[float]
) -> list[float]:
    """The plan that minimises care*cost + sum(price*x + stiffness*(x - centre)^2/2)."""
    slope = [care * own + price for own, price in zip(TARIFF, prices, strict=True)]
    wear = care * WEAR

    def power(hour: int, worth: float) -> float:
        """The best power in one hour, if a stored kWh is worth so much."""
        pull = worth - slope[hour] + stiffness[hour] * centre[hour]
        pull = pull if pull > 0 else min(pull + wear, 0.0)
        if abs(pull) < stiffness[hour] * POWER:
            return pull / stiffness[hour]
        return POWER * ((pull > 0) - (pull < 0))

    def between(hours: range, first: float, last: float) -> list[float]:
        """The best plan from one charge to another."""
        reach = max(abs(slope[h]) + stiffness[h] * (POWER + abs(centre[h])) for h in hours)
        high = 2 * (reach + wear) or 1.0
        low = -high
        for _ in range(56):
            middle = (low + high) / 2
            short = sum(power(hour, middle) for hour in hours) < last - first
            low, high = (middle, high) if short else (low, middle)
        less, more = ([power(hour, worth) for hour in hours] for worth in (low, high))
        share = (last - first - sum(less)) / (sum(more) - sum(less) or 1.0)
        plan = [a + share * (b - a) for a, b in zip(less, more, strict=True)]
        # Where this plan is furthest beyond full or empty, a best plan is exactly so.
        charges = list(accumulate(plan[:-1], initial=first))
        at = max(range(len(plan)), key=lambda k: abs(charges[k] - CAPACITY / 2))
        if 0 <= charges[at] <= CAPACITY:
            return plan
        limit = CAPACITY if charges[at] > 0 else 0.0
        return between(hours[:at], first, limit) + between(hours[at:], limit, last)

    return between(range(HOURS), START, START)
