"""A worker's HTTP API and the desk screen.

`server` listens, `access` checks tokens, and `routes` answers. `board` holds the newest result of
every book, which `peers` completes from other workers, `history` samples and `feed` streams. The
screen is plain JavaScript in `static`, with no build step.
"""
