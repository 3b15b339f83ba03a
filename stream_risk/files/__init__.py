"""Reads the files that users have: prices, positions, instruments, ticks, scenarios and limits.

A file passes through these packages in turn:

1. `formats` turns its bytes into a grid of text cells.
2. `prices`, `positions` or `records` finds the header, and decides what each column and row means.
3. `cells` reads the headings, numbers and dates for them.
4. `checks` looks for faults that show only once everything has been read.

Every error names the file, the line and the cause. What a file leaves open is settled by the
user's flags, in `choices`, and what was assumed goes into the file's report.
"""
