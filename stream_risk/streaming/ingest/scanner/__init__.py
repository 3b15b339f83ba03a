"""Reads ticks straight from Kafka's bytes into arrays, with no Python object for any of them.

`records` finds each record in a batch, and `json_ticks` or `avro_ticks` reads its value with the
functions of `values`. They recognise only what the slower decoders would read alike, and leave
anything else to those. Importing a module compiles it, or loads it from numba's cache.
"""
