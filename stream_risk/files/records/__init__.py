"""Reads positions, instruments, ticks, scenarios and limits as the records of their topics.

`kinds` says what each record expects of a table, `layout` matches columns to fields, and `fields`
reads each cell as its type. `holdings` has the rules for brokers' exports: how their rows
become positions, and which tables must be refused. `reader` is the way in.
"""
