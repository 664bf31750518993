"""The optimum and the heuristics of a depot with repair kits.

The optimum comes from a dynamic program for V, the expected cost still to come just after a decision. V has three axes:

- the full kits, as a bit *mask*;
- the parts on order;
- the *stock*: the depot's less the waiting calls, plus the parts in kits. So moving a part leaves the stock as it is.

`values.py` sweeps back over the horizon, and `optimum.py` finds the best action for that V. `heuristics.py` needs no V.
"""
