"""What the product gives back: published records, reports, and the answers of the HTTP API."""
