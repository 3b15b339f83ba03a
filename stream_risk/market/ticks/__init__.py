"""Prices during the day. `marks` keeps each symbol's current one, once `prints` has passed it."""
