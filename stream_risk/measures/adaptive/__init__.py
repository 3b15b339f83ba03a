"""VaR under the models of `models.var.adaptive`, whose weights or scales are not fixed.

They cannot use the kept vectors. So results, limits, the pre-trade check and explanations all read
one measure, which makes a book's vector from its exposures: see `reweighted` and `rescaled`.
`books` does that for many books, and has what their measures share.
"""
