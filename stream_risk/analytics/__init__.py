"""Questions that are answered on demand: explain, drill-downs, pre-trade and stress reports."""
