"""This package brings records from the input topics to the engine.

`inputs` has a row for each topic, and is the place to add one. The Faust `agents` run the
`handlers`, which decode and apply each batch. Ticks have quicker ways, in `ticks` and
`scanner`. Positions first pass through the leader's `router`. Closes go on to `models`, which
has the agent and the table of the EWMA and LM-ARCH recursion. Whatever is refused goes to
`rejections`.
"""
