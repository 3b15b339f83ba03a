"""The value, day P&L and delta equivalents of one unit of each instrument, in the base currency.

Read `pricer` first: it values every symbol at the current marks. `revaluation` does so under
scenarios, and `priced_market` keeps a valuation current as prices tick. Bonds, swaps, options and
the like are priced from other symbols. Their formulas are in `families`, and `family` says how to
add one.

A symbol's number is its row in the market's arrays, and its mark is its latest price. Equation
numbers are those of Mina and Xiao (2001).
"""
