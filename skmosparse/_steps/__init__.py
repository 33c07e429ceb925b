"""The steps that solvers, optimality conditions and certificates share."""
