"""What each book holds, and how the holdings add up through the tree of books.

Read `ledger` first. A position record becomes a `booking`, which the ledger applies to one
`holding` by `postings`, or to a book by `whole_books`. `trades` remembers what a cancel or a late
statement needs. `rollup` then sums the holdings into a sparse matrix of books by instruments, from
which the risk measures are computed.
"""
