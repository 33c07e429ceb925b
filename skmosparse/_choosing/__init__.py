"""Choosing a size and a point, on plain records.

`fitting` finds the `candidates`, with `folds` if the rule needs them, and `rules` chooses among
them. The default rule is `auto`, on the scale that `sandwich` measures and with the constants in
`tuning`. The named rules use `criteria` and `held_out` scores, and `dealing` makes default folds.
Stability selection draws `halves`, takes its threshold from `error_bound`, and tests by `pvalues`.
"""
