"""Limit monitoring: the limits in force, the state of each, and the alerts that they raise."""
