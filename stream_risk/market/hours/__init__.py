"""When markets are open, and what follows from it.

`calendars` gives each exchange's trading days and hours, `open_time` measures time by them, and
`timetable` says whose hours each symbol keeps and when the firm's day is over.
"""
