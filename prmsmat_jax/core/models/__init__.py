"""The fits: the additive and Cox death models, and the propensity score."""
