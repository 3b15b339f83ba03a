"""The history database: a view of the topics in SQL, which can be refilled from them.

`recorder` follows the topics, `changes` turns their records into rows of `tables`, and `series` and
`day` read them back for the chart and the daily report. Workers never write to it.
"""
