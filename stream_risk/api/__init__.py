"""The public Python functions, which compute risk from data in memory, with no broker.

Read `functions` first, and `backtests` for the two that replay history. `context` and `inputs` turn
their arguments into validated records. `batch` runs those through the same engine that a worker
uses, and also serves the commands that read files.
"""
