"""Reads instruments, ticks, scenarios and limits as the records of their topics.

`kinds` says what each record expects of a table, `layout` matches columns to fields, and `fields`
reads each cell as its type. `reader` is the way in. `files.positions` builds on the first three.
"""
