"""Profile-likelihood intervals of a best fit.

These searches go straight to an interval's ends. `diagnostics.tracing` refits at each point of a whole curve, which
also suits whole numbers and likelihoods with jumps, but would make every fit several times slower.
"""
