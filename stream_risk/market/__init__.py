"""The state of the market. Start with `market`, which takes instruments, closes and ticks.

`universe` numbers the symbols and `closes` stores their closes. From those, `history` keeps the
window of returns and the recursive volatilities, and `marks` keeps each symbol's current price.
"""
