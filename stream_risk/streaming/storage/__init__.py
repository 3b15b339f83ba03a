"""What a worker stores, and how it is restored."""
