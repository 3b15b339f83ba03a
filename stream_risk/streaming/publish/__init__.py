"""This package runs the engine's passes, and sends out what they change.

`publisher` decides when a pass runs. `results` decides when each book's result is computed, and
`slow_lane` runs the slow models in a thread. `outputs` writes to Kafka and Redis, and `webhooks`
posts the alerts.
"""
