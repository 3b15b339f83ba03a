"""Each instrument's P&L as a polynomial in the changes of the prices that it reads.

Polynomials add up term by term, so a book costs as much as its risk factors do, however many
options it holds on them. `coefficients` fits them over the sizes in `moves`, and `terms` evaluates
them. `revaluation` does that for books, on the scenarios that `draws` keeps.
"""
