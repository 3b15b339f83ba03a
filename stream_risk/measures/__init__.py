"""The figures of books: VaR, expected shortfall, stress loss, day loss and exposure.

Start with `measure`. Every figure that a limit can bound is a `RiskMeasure`, which results, limits,
the pre-trade check and explanations all share. `var` and `plain` have the measures themselves, and
`calculator` has their catalogue. To add one, write its class and add its name to `schema.limits`.

The other modules make VaR quick for many books at once: `vectors` keeps each book's P&L on every
day of the window, and `parametric` and `simulation` read the models from those vectors.
`adaptive` has the models that cannot be read from them.
"""
