"""What commands print: tables for a terminal, JSON Lines, and the HTML report of a backtest.

Nothing here computes risk. Users' names are always shown as text, never as markup.
"""
