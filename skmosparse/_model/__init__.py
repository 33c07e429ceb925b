"""What solvers and certificates see of a problem. Start at `interface`."""
