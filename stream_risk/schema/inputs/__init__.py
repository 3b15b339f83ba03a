"""What producers send: prices, positions, instruments and scenarios, in their usual spellings."""
