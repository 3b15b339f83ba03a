"""The life of a worker, from its start through each rebalance to its stop.

`worker` shows the whole flow, and `parts` builds what its duties share. `assignment` runs the
duties that last from one rebalance to the next, and `leader` those that only one worker has.
`admin` creates and checks the topics, and `readings` keeps the metrics current.
"""
