"""Runs the whole service on one machine, for `up` and `demo`.

`servers` starts an embedded broker and Redis, and `stack` adds a worker. With a data folder,
`installation` keeps the topics in it, by means of `disk`, and runs `recording`. The other modules
make the demo: an invented firm, real closes of 2008, and their replay with simulated ticks.
"""
