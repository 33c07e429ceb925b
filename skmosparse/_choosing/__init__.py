"""Choosing a size and a point, on plain records.

`fitting` finds the `candidates`, with `folds` if the rule needs them. `rules` chooses among them by
`held_out` scores or by `criteria`. `dealing` makes the default folds, and `steadying` corrects
their scores. Stability selection draws `halves`, takes its threshold from `error_bound`, and tests
by `pvalues`.
"""
