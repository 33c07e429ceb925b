"""The tuned constants of the default rule, and of the sizes that it is shown.

`benchmarks/choice.py --vary` shows what the first five buy. The guards against rounding stand
beside their sums, and the effort of the search for supports is in `solvers/_tuned/tuning.py`.
"""

#: The level of the test of whether a size gains more than a search of noise would. It is also the
#: most that pure noise gets a model.
LEVEL = 0.1
#: What a coefficient's variance costs, beside the search. At AIC's 2, most fits get a false
#: feature.
PRICE = 4.0
#: What a unit of variance costs, in the prior that a penalty puts on a standardised coefficient.
#: It says that a log-odds or log-rate seldom moves by much more than 1 for a standard deviation.
PRIOR = 10.0
#: ``s="auto"`` steps through the sizes by this share, since large ones differ little.
STEP = 0.2
#: It stops when so many features beyond the best size have failed to beat it.
PATIENCE = 5
#: It tries this many sizes whatever they gain, since some features matter only together.
FIRST_SIZES = 2 * PATIENCE

# The rest set how long a fit takes, and how far the other rules go.

#: With no more sizes than this, all get whole fronts, and not only the chosen one.
FEW_SIZES = 4
#: The share of `max_time` that is kept to trace the chosen size's front.
TIME_TO_TRACE = 0.1
#: Under ``s="auto"``, a named rule could ask for features for ever. It gets one for so many rows.
ROWS_TO_A_FEATURE = 10
