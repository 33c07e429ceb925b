"""Lower bounds on a front: how far each point can be from the best possible.

Every bound is a tangent plane of the loss, minimised over a set of models (`_planes`), or the exact
minimum of a penalised quadratic (`_screen`). Iterative solvers only choose where to take tangents,
so a bound holds whether or not they have converged.

`_search` branches on blocks of columns. It bounds large sets of supports through `_relaxation`,
and single ones through `_leaves`, which also finds the better models that `_repair` puts in.
`_shortlist` runs the same search for the supports near the best. `_worth` prices single features,
through `_refits`.
"""

from skmosparse.certify._alternatives import Alternatives
from skmosparse.certify._certificate import Certificate

__all__ = ["Alternatives", "Certificate"]
