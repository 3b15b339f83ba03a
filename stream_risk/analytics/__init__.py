"""Questions that are answered on demand. They read an engine and change nothing.

`explain` says where a book's risk comes from, `pretrade` what trades would do to it, and
`stress_report` what it loses in a scenario. `drilldown` splits a book into parts for them.
"""
