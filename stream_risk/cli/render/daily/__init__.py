"""The daily report. `sections` decides what it says, and `page` and `workbook` how that looks."""
