"""Each test shows the upstream behaviour that a workaround exists for, and fails if it changes."""

import asyncio
import inspect

import faust
import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.client import AIOKafkaClient
from aiokafka.consumer.fetcher import Fetcher, PartitionRecords
from aiokafka.consumer.group_coordinator import GroupCoordinator
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread
from faust.transport.producer import ProducerBuffer

from stream_risk.streaming.kafka import workarounds


def with_app(check):
    async def run():
        await check(
            faust.App("test", broker="kafka://127.0.0.1:1", loop=asyncio.get_running_loop())
        )

    asyncio.run(run())


def test_only_the_lossless_channel_survives_a_rebalance():
    async def check(app):
        channels = [app.channel(), workarounds.LosslessChannel(app)]
        streams = [app.agent(c, name=str(id(c)))(check).stream() for c in channels]
        app.flow_control.resume()
        for channel in channels:
            await channel.put("batch")
        app.flow_control.suspend()
        await channels[1].put("batch")
        app.flow_control.resume()
        assert [stream.channel.queue.qsize() for stream in streams] == [0, 2]
        assert channels[1].subscriber_count == 1  # a second queue would keep every batch

    with_app(check)


def test_a_plain_global_table_buffers_updates_and_quotes_keys():
    async def check(app):
        plain, ours = app.GlobalTable("plain", key_type=str), workarounds.global_table(app, "ours")
        assert (plain.recovery_buffer_size, plain.key_serializer) == (1000, "json")
        assert (ours.recovery_buffer_size, ours.key_serializer) == (1, "raw")

    with_app(check)


def test_a_table_cannot_be_assigned_to_outside_an_agent():
    async def check(app):
        with pytest.raises(TypeError, match="outside of stream iteration"):
            workarounds.global_table(app, "table")[b"key"] = b"value"

    with_app(check)
    assert ProducerBuffer.max_messages == workarounds.MAX_QUEUED_SENDS


def test_faust_takes_an_idle_partition_for_a_stalled_one():
    check = inspect.getsource(AIOKafkaConsumerThread._verify_aiokafka_event_path)
    assert "aiotp_state.timestamp" in check  # the last record's time, not the last fetch's
    assert "self.verify_event_path(" in inspect.getsource(faust.transport.consumer.Consumer)


def test_aiokafka_keeps_only_the_names_of_the_topics_that_it_fetches():
    assert "return cluster.topics()" in inspect.getsource(AIOKafkaConsumer.topics)
    assert inspect.iscoroutinefunction(AIOKafkaClient.fetch_all_metadata)


def test_aiokafka_keeps_the_outcome_of_a_heartbeat_to_itself():
    routine = inspect.getsource(GroupCoordinator._heartbeat_routine)
    assert "success = await self._do_heartbeat()" in routine


def test_aiokafka_takes_each_record_from_its_batch_through_the_steps_that_are_replaced():
    unpacking = inspect.getsource(PartitionRecords._unpack_records)
    for step in ("records.next_batch()", "in next_batch:", "self._consumer_record(tp, record)"):
        assert step in unpacking
    fetching = inspect.getsource(Fetcher._proc_fetch_request)
    assert "MemoryRecords(part_data[-1])" in fetching
    assert "= PartitionRecords(" in fetching
    assert ".getall(max_records)" in inspect.getsource(Fetcher.fetched_records)
