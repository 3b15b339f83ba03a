"""Each test shows the upstream behaviour that a workaround exists for, and fails if it changes."""

import asyncio
import inspect
from unittest.mock import Mock

import faust
import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.consumer.fetcher import Fetcher, PartitionRecords
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.errors import RequestTimedOutError
from aiokafka.producer.message_accumulator import MessageAccumulator
from aiokafka.protocol.api import Request
from faust.tables import recovery
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread
from faust.transport.producer import ProducerBuffer

from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka import membership, workarounds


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


def test_a_recovery_that_has_missed_the_signal_of_its_end_is_started_again(monkeypatch, tmp_path):
    assert "self.signal_recovery_end.clear()" in inspect.getsource(recovery.Recovery)
    monkeypatch.setattr(membership, "RECOVERY_SECONDS", 0.01)

    async def check():
        group = membership.Membership(Settings(broker="127.0.0.1:1"), str(tmp_path))
        stuck, group.recovery = group.app.tables.recovery, object()
        watching = asyncio.create_task(group.keep_recovering())
        with pytest.raises(recovery.RebalanceAgain):
            await asyncio.wait_for(stuck._wait(stuck.signal_recovery_end.wait()), 60)
        watching.cancel()

    asyncio.run(check())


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


def test_aiokafka_spends_sequence_numbers_on_a_batch_that_it_then_expires():
    draining = inspect.getsource(MessageAccumulator.drain_by_nodes)
    assert draining.index("self._pop_batch(tp)") < draining.index("batch.failure(")
    assert "increment_sequence_number" in inspect.getsource(MessageAccumulator._pop_batch)


def test_aiokafka_cannot_ask_where_a_leader_epoch_ended():
    asking = [kind for kind in Request.__subclasses__() if kind.API_KEY == 23]
    assert asking == [workarounds.EpochEndRequest]


def test_a_timeout_on_a_connection_that_is_gone_is_still_a_timeout():
    async def raised(send):
        client, key = AIOKafkaClient(bootstrap_servers="127.0.0.1:1"), (1, ConnectionGroup.DEFAULT)

        async def time_out(*_, **__):
            del client._conns[key]
            raise TimeoutError

        client._conns[key] = Mock(send=time_out)
        return type(*await asyncio.gather(send(client, 1, None), return_exceptions=True))

    assert asyncio.run(raised(workarounds._SEND)) is KeyError
    assert asyncio.run(raised(AIOKafkaClient.send)) is RequestTimedOutError


def test_aiokafka_takes_the_refusal_of_a_token_for_success():
    refusal = b'{"status":"invalid_token"}'
    assert asyncio.run(workarounds._LOG_IN(Mock(_token_sent=True), refusal)) is None
