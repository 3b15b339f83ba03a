"""Reads the cells of a table: headings, numbers, rates and dates.

A file has one decimal mark and one order of day and month, which its own cells or the user's flags
must settle. `table` gives the rows under a header, without totals and footers.
"""
