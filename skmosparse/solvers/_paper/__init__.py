"""The paper's methods, which need only values and gradients."""
