"""This package reads records as other systems write them, and describes the ones that we use.

The `translator` turns a record into the plain JSON that the decoders take. It unwraps the
envelopes of Kafka `connect`, and reads `avro` with schemas from the `registry`. The `description`
is the JSON Schema of each record, and an AsyncAPI document.
"""
