"""Reads daily closes from wide tables, long tables and vendors' files of one series.

`header` finds the header, `layout` decides which columns are closes and of what, and `reader`
gathers them by date. `unnamed` tells columns by their content, and `series` looks at whole series.
"""
