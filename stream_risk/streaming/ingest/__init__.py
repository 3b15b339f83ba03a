"""From the input topics to the engine."""
