"""The catch limit algorithm (CLA) of the International Whaling Commission's Revised Management Procedure.

`rule.py` has its settings and the rule for trials, and `single.py` sets one limit from tables. Both call `nominal.py`,
which refines the grid of `quadrature.py` until the limit is accurate.
"""
