"""The `stream-risk` command.

`main` lists the commands, `commands` holds them, and `render` turns their results into tables,
JSON and HTML. The modules beside them are what several commands need: flags, reading files, asking
a worker, logging, and running as a service.
"""
