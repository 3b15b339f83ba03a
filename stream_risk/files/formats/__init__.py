"""Throttle a file into a grid of text cells, whatever its compression, encoding and format.

`reader.tables` is the way in. Each format has a module that makes a `Grid`, and none of them knows
what the cells mean.
"""
