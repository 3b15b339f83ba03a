"""This package defines what a worker stores in Kafka, and restores it after a restart.

`state` is what a worker holds in memory. `snapshot` turns it into named parts, which `checkpoints`
writes atomically to a Faust table. `journal` holds the positions in their one order, and
`model_table` each symbol's recursive sums. `formats` puts a version on every stored value.
"""
