"""Limit monitoring: the limits in force, the state of each, and the alerts that they raise.

`monitor` judges the limits on every pass. It finds their figures through `trackers`, moves each
one's state in `tracker`, and turns a change of state into an alert in `alerts`.
"""
