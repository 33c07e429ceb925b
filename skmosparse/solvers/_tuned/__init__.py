"""``init="swap"`` and ``descent="newton"``, for two convex objectives with Hessians.

Both phases fill in one `grid`: the minimiser of ``f_1 + alpha * f_2`` for each support of
interest, at the rungs of a `ladder` of weights. `swap` finds supports that are good at some rung.
`follow` traces each of them while it is near the envelope, and then places the points. The words
are explained in ``docs/architecture.md``, and the constants in `tuning`.
"""
