"""The topics of `up --data-dir`: kept in a folder, and served from there in Kafka's protocol.

Tansu holds records only in memory, and can neither delete one nor start a log at an offset. So it
only runs the consumer groups, which need nothing kept. `server` answers all else from the files.

A record is on disk before its producer is answered and before any reader can fetch it, and it keeps
its offset for good. So a worker treats this broker as it treats Kafka, and a restart copies nothing
back. Every topic is kept, by the config that it was created with.

From the files upwards: `folder`, `segments`, `partition`, `cleaning`, `store`, `wire`, `requests`
and `server`. `migration` copies a folder to a Kafka cluster.
"""
