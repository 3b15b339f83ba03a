"""The conventions of bonds and swaps: which days count, when payments fall, and what rates are set.

`calendars` and `schedules` give dates, and `conventions` holds the fields of the terms that choose
them. `floating` finds each period's rate from the `fixings` so far and a curve for the rest.
"""
