"""Pricing methods for what has no closed formula, and the grid that spares simulations their cost.

`lattice` carries values back in time. `early_exercise` uses it for American options, and `bdt` for
callable bonds. `grid` estimates either under many scenarios from a few valuations.
"""
