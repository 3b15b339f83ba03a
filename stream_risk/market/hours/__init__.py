"""When markets are open. `calendars` gives each exchange's trading days and hours."""
