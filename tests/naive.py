"""A slow, plain simulator that shares no code with the environment."""

import math
from collections import Counter


def rates(problem):
    pieces = [(0, problem.demand_rate)] if isinstance(problem.demand_rate, float) else problem.demand_rate
    return lambda time: [rate for start, rate in pieces if start <= time][-1], max(rate for _, rate in pieces)


def draw_demands(problem, generator):
    """Poisson arrivals, by thinning."""
    rate, peak = rates(problem)
    cv = problem.demand_rate_cv
    factor = generator.gamma(cv**-2, cv**2) if cv else 1
    times = sorted(generator.uniform(0, problem.horizon, generator.poisson(factor * peak * problem.horizon)))
    return [time for time in times if generator.random() * peak < rate(time)]


def draw_sizes(problem, count, generator):
    if isinstance(problem.demand_size, float):
        return [1] * count if problem.demand_size == 1 else generator.geometric(1 / problem.demand_size, count).tolist()
    sizes, chances = zip(*problem.demand_size, strict=True)
    return generator.choice(sizes, count, p=chances).tolist()


def review_times(problem):
    interval = problem.review_interval
    count = int(problem.horizon / interval) + 1 if interval else 0
    return [k * interval for k in range(1, count + 1) if k * interval < problem.horizon - 1e-9]


def simulate(problem, demands, decide, lead_time=None, sizes=None):
    """Returns, for each step, its end time, the net stock and the parts on order then, and its costs by kind."""

    def weight(time):
        return math.exp(-problem.discount_rate * time)

    def duration(start, end):
        return (weight(start) - weight(end)) / problem.discount_rate if problem.discount_rate else end - start

    moments = sorted(
        [*zip(demands, sizes or [1] * len(demands), strict=True), *((t, 0) for t in review_times(problem))]
    )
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

    demands = draw_demands(problem, generator)
    sizes = draw_sizes(problem, len(demands), generator)
    steps = simulate(problem, demands, decide, problem.lead_time_cv and gamma_lead_time, sizes)
    return sum(sum(costs.values()) for *_, costs in steps)


def counting_cost(problem, decide, generator):
    """One episode's cost, for a policy that is also told the demands so far."""
    demands = draw_demands(problem, generator)

    def told(remaining, position, first):
        return decide(remaining, position, first, sum(time <= problem.horizon - remaining + 1e-12 for time in demands))

    steps = simulate(problem, demands, told, sizes=draw_sizes(problem, len(demands), generator))
    return sum(sum(costs.values()) for *_, costs in steps)


class Depot:
    """A depot with kits. The caller says what happens next."""

    def __init__(self, problem):
        self.problem, self.now, self.first = problem, 0.0, True
        self.shelf = self.waiting = self.on_order = 0
        self.kits, self.costs = [False] * len(problem.demand_rates), Counter()

    def observation(self):
        depot = self.shelf - self.waiting
        position = depot + self.on_order + sum(self.kits)
        return [self.problem.horizon - self.now, position, int(self.first), depot, self.on_order, *map(int, self.kits)]

    def receive(self):
        if self.waiting:
            self.waiting -= 1
        else:
            self.shelf += 1

    def decide(self, action):
        """Returns the parts that are newly on their way."""
        problem, (order, *wanted) = self.problem, action
        self.costs["purchase"] += problem.initial_price * order * self.first
        self.shelf += order * self.first
        order = 0 if self.first else min(order, problem.max_on_order - self.on_order)
        self.costs["purchase"] += problem.late_price * order
        self.on_order, self.first = self.on_order + order, False
        for kit, want in enumerate(wanted):
            if self.kits[kit] and not want:
                self.kits[kit] = False
                self.costs["transfer"] += problem.transfer_cost
                self.receive()
        for kit, want in enumerate(wanted):
            if want and not self.kits[kit] and self.shelf:
                self.kits[kit], self.shelf = True, self.shelf - 1
                self.costs["transfer"] += problem.transfer_cost
        return order

    def run_until(self, time, caller=None):
        """Without a caller, a part arrives; at the horizon, all are scrapped."""
        problem, span, self.now = self.problem, time - self.now, time
        self.costs["holding"] += problem.holding_cost * self.shelf * span
        self.costs["backorder"] += problem.backorder_cost * self.waiting * span
        self.costs["kit_holding"] += problem.kit_holding_cost * sum(self.kits) * span
        if time == problem.horizon:
            self.costs["disposal"] += problem.disposal_cost * (self.shelf + sum(self.kits))
        elif caller is None:
            self.on_order -= 1
            self.receive()
        elif self.kits[caller]:
            self.kits[caller] = False
        else:
            self.costs["second_visit"] += problem.second_visit_cost
            self.shelf, self.waiting = max(self.shelf - 1, 0), self.waiting + (self.shelf == 0)


def kit_episode_cost(problem, act, generator):
    """Each part has its own delivery time, and each repairer their own calls."""
    depot, end = Depot(problem), problem.horizon
    events = [
        (time, kit)
        for kit, rate in enumerate(problem.demand_rates)
        for time in generator.uniform(0, end, generator.poisson(rate * end))
    ]
    while depot.now < end:
        ordered = depot.decide(act(depot.observation()))
        events += [(depot.now + wait, None) for wait in generator.exponential(problem.lead_time, ordered)]
        events.sort(key=lambda event: event[0])
        depot.run_until(*(events.pop(0) if events and events[0][0] < end else (end,)))
    return sum(depot.costs.values())
