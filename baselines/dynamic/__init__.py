"""The dynamic program: the optimum of any problem about one part with a fixed lead time.

It finds the value function V backwards in time, and reads the best orders from it. V(t, n, y) is the expected cost
still to be charged at time t, after n customers, at position y just after a decision. It is in money of time t. The
*count* n matters only if the demand rate is uncertain; otherwise it has one value.

| file | its job |
|---|---|
| `equation.py` | the equation for V, and compiled Runge-Kutta steps through one stretch of time |
| `grid.py` | the counts, positions and times at which V is needed, and the problems that are refused |
| `values.py` | the sweep over all stretches, and the first order |
| `policy.py` | the reorder and order-up-to levels that V implies, and their policy |
"""
