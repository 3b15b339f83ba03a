"""The engine, whose pass turns input into results and alerts."""
