"""The streaming service, which runs the engine on Kafka's input and publishes its results.

Start with `runtime.worker`, which has the flow diagram. Records come in through `ingest`, go out
through `publish`, and survive a restart through `storage`. All of these use the clients in `kafka`.
The modules at this level serve every package.
"""
