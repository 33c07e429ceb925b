"""What a swap, an addition or a removal gains in a *surrogate*: a quadratic model of the objective.

`protocol` says what the search asks of surrogates, and `gains` has the formulas. The three kinds
are for single `columns`, for `bounded` ones, and for `groups`.
"""
