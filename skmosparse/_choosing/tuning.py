"""All the default rule's tuned constants. `benchmarks/choice.py --vary` shows what each buys."""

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
