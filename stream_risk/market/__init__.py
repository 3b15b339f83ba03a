"""The state of the market. Start with `market`, which takes instruments, closes and ticks.

`terms` numbers the symbols and `closes` stores their closes. From those, `history` keeps the
window of returns and the recursive volatilities, and `ticks` keeps each symbol's current price.
`hours` says when each market is open.
"""
