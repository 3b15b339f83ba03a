"""From the engine's pass to Redis, the output topics and webhooks."""
