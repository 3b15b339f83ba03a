"""Checks on data that has been read without error.

`findings` looks for gaps, jumps and holdings with no price. `preflight` finds what a worker would
reject, and `repeats` finds the positions that an earlier `load` has sent.
"""
