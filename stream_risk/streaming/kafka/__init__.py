"""The clients through which the service reaches Kafka and Redis.

`reader` gives `batches` of records, `producer` writes them, and `membership` joins the consumer
group. `connections` has the addresses and credentials, and `policies` the settings of topics.
`audit` reads the audit trail. All that depends on the insides of Faust or aiokafka is in
`workarounds` and `fetching`.
"""
