"""Choosing a size and a point, on plain records.

`fitting` finds the `candidates`, with `folds` if the rule needs them. `rules` chooses among them by
held-out scores or by `criteria`. Stability selection draws `halves`, takes its threshold from
`error_bound`, and tests by `pvalues`.
"""
