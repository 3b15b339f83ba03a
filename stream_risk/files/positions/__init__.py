"""Reads statements of holdings and lists of transactions as position records.

`reader` is the way in, and takes each table through these steps:

1. `sections` finds the tables of a file, and `statement` gives their rows and columns a meaning,
   from the words in `vocabulary`. `topic_rows` reads what files share with the topic.
2. `guards` refuses a table whose amounts would be read without error and mean something else.
3. `totals` leaves out the rows that are no position: cash, totals, and the lots of a summary.
4. `statuses` keeps what was filled, and `activity` tells trades from holdings by their types.
5. `identity` keeps apart different securities that share a ticker.
6. `values` compares quantity times price with the stated value, which gives the size of a unit.
   Once the closes have been read, `sizes` turns that into terms.

`whole_books` turns the result into snapshots, for `load --replace`.
"""
