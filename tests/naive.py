"""A slow, plain simulator that shares no code with the environment."""

import math
from collections import Counter


def rates(problem):
    pieces = [(0, problem.demand_rate)] if isinstance(problem.demand_rate, float) else problem.demand_rate
    return lambda time: [rate for start, rate in pieces if start <= time][-1], max(rate for _, rate in pieces)


def draw_demands(problem, generator):
    """Poisson arrivals, by thinning."""
    rate, peak = rates(problem)
    times = sorted(generator.uniform(0, problem.horizon, generator.poisson(peak * problem.horizon)))
    return [time for time in times if generator.random() * peak < rate(time)]


def review_times(problem):
    interval = problem.review_interval
    count = int(problem.horizon / interval) + 1 if interval else 0
    return [k * interval for k in range(1, count + 1) if k * interval < problem.horizon - 1e-9]


def simulate(problem, demands, decide, lead_time=None):
    """Returns, for each step, its end time, the net stock and the parts on order then, and its costs by kind."""

    def weight(time):
        return math.exp(-problem.discount_rate * time)

    def duration(start, end):
        return (weight(start) - weight(end)) / problem.discount_rate if problem.discount_rate else end - start

    moments = sorted([(time, 1) for time in demands] + [(time, 0) for time in review_times(problem)])
    stock, open_orders, now, steps = problem.initial_stock, [], 0.0, []
    for end, demanded in [*moments, (problem.horizon, 0)]:
        first = not steps
        quantity = decide(problem.horizon - now, stock + sum(parts for _, parts in open_orders), first)
        costs = Counter()
        if quantity:
            costs["purchase"] = weight(now) * quantity * (problem.initial_price if first else problem.late_price)
            costs["setup"] = weight(now) * (problem.initial_setup_cost if first else problem.setup_cost)
            open_orders.append((now + (lead_time() if lead_time else problem.lead_time), quantity))
        due = sorted(order for order in open_orders if order[0] <= end and order[0] < problem.horizon - 1e-12)
        open_orders = [order for order in open_orders if order not in due]
        for time, parts in [*due, (end, -demanded)]:
            costs["holding"] += problem.holding_cost * max(stock, 0) * duration(now, time)
            costs["backorder"] += problem.backorder_cost * max(-stock, 0) * duration(now, time)
            stock, now = stock + parts, time
        if end == problem.horizon:
            costs["disposal"] = weight(end) * problem.disposal_cost * max(stock, 0)
        steps.append((end, stock, sum(parts for _, parts in open_orders), costs))
    return steps


def episode_cost(problem, decide, generator):
    def gamma_lead_time():
        return generator.gamma(problem.lead_time_cv**-2, problem.lead_time * problem.lead_time_cv**2)

    steps = simulate(problem, draw_demands(problem, generator), decide, problem.lead_time_cv and gamma_lead_time)
    return sum(sum(costs.values()) for *_, costs in steps)
