"""The files of a data folder, with no server. Expected records come from plain lists and dicts."""

import asyncio
import json
import os
import random
import shutil
import time

import pytest
from aiokafka.errors import OutOfOrderSequenceNumber
from aiokafka.record import MemoryRecords
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from stream_risk.local.disk import cleaning, folder, partition
from stream_risk.local.disk.segments import header_of
from stream_risk.local.disk.store import Store
from stream_risk.schema.errors import InputError, ServiceError

SMALL = {"segment.bytes": "400"}


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    for module in (folder, partition):
        monkeypatch.setattr(module, "sync", lambda _: None)
        monkeypatch.setattr(module, "sync_folder", lambda _: None)


def batch(pairs, producer=-1, sequence=-1, codec=0):
    built = DefaultRecordBatchBuilder(2, codec, 0, producer, 0, sequence, 1 << 20)
    for number, (key, value) in enumerate(pairs):
        built.append(number, int(time.time() * 1000) - 5, key, value, [])
    return bytes(built.build())


def append(store, pairs, **options):
    data = batch(pairs, **options)
    return asyncio.run(store.partitions["t"][0].append(header_of(data), data, store.epoch))


def made(path, config=SMALL, batches=0):
    store = Store(path)
    store.begin_epoch()
    store.create("t", 1, config)
    for number in range(batches):
        append(store, [(None, b"%050d" % number)])
    return store


def fetched(store, offset=None, room=300):
    """What a consumer gets: the offset, the key and the value of each record."""
    log, found = store.partitions["t"][0], []
    offset = log.first if offset is None else offset
    while data := log.read(offset, room):
        batches = MemoryRecords(data)
        while batches.has_next():
            one = batches.next_batch()
            assert one.validate_crc()
            found += [(r.offset, r.key, r.value) for r in one if r.offset >= offset]
            offset = one.next_offset
    assert offset == log.end
    return found


def files(path):
    return sorted((path / "topics" / "t-0").iterdir())


def test_records_keep_their_offsets_through_restarts(tmp_path):
    rng, store, sent = random.Random(1), made(tmp_path), []
    for _ in range(60):
        pairs = [(None, rng.randbytes(rng.randrange(200))) for _ in range(rng.randint(1, 4))]
        assert append(store, pairs, codec=rng.choice([0, 1])) == len(sent)
        sent += [(number, *pair) for number, pair in enumerate(pairs, len(sent))]
        store = Store(tmp_path) if rng.random() < 0.3 else store
        start = rng.randint(0, len(sent))
        assert fetched(store, start, rng.choice([1, 500, 10_000])) == sent[start:]
    assert len(files(tmp_path)) > 10


def test_a_batch_cannot_be_read_until_it_is_on_disk(tmp_path, monkeypatch):
    store, seen = made(tmp_path, batches=1), []
    monkeypatch.setattr(partition, "sync", lambda _: seen.append(len(fetched(store))))
    append(store, [(None, b"new")])
    assert (seen, len(fetched(store))) == ([1], 2)


@pytest.mark.parametrize("filling", [b"", b"\0" * 4096, b"\xff" * 200])
def test_a_last_write_that_is_cut_at_any_byte_is_dropped(tmp_path, filling):
    whole = fetched(made(tmp_path, {}, batches=3))
    [file] = files(tmp_path)
    data = file.read_bytes()
    for size in range(2 * len(data) // 3, len(data) - 1):
        file.write_bytes(data[:size] + filling)
        assert fetched(Store(tmp_path)) == whole[:2]
    append(Store(tmp_path), [(None, b"next")])
    assert fetched(Store(tmp_path)) == [*whole[:2], (2, None, b"next")]


@pytest.mark.parametrize("place", [3, 10, 100])
def test_damage_before_the_last_write_is_refused_and_left_as_it_is(tmp_path, place):
    made(tmp_path, {}, batches=3)
    [file] = files(tmp_path)
    data = bytearray(file.read_bytes())
    data[place] ^= 0x40
    file.write_bytes(data)
    with pytest.raises(ServiceError, match=rf"{file.name} is damaged at byte 0"):
        Store(tmp_path)
    assert file.read_bytes() == data


def test_a_missing_file_is_not_passed_over(tmp_path):
    made(tmp_path, batches=20)
    files(tmp_path)[1].unlink()
    with pytest.raises(ServiceError, match="the file after it is missing"):
        fetched(Store(tmp_path))
    shutil.rmtree(tmp_path / "topics" / "t-0")
    with pytest.raises(ServiceError, match="lacks its newest file"):
        Store(tmp_path)


def test_a_lost_tail_ends_its_epoch_at_the_cut(tmp_path):
    made(tmp_path, {}, batches=4)
    [file] = files(tmp_path)
    os.truncate(file, file.stat().st_size // 2)
    for _ in range(2):
        (store := Store(tmp_path)).begin_epoch()
    append(store, [(None, b"new")] * 5)
    ends = [store.epoch_end("t", 0, epoch) for epoch in (1, 2, 3, 4)]
    assert ends == [(1, 2), (1, 2), (3, 7), (-1, -1)]


def test_a_producers_repeat_is_stored_once_even_after_a_restart(tmp_path):
    store = made(tmp_path)
    for number in range(6):
        append(store, [(None, b"x" * 50)], producer=7, sequence=number)
    store = Store(tmp_path)
    repeats = [append(store, [(None, b"x" * 50)], producer=7, sequence=n) for n in range(1, 7)]
    assert (repeats, len(fetched(store))) == ([1, 2, 3, 4, 5, 6], 7)
    with pytest.raises(OutOfOrderSequenceNumber):
        append(store, [(None, b"x")], producer=7, sequence=9)


def test_retention_bounds_a_log_but_spares_what_is_needed(tmp_path):
    store = made(tmp_path, SMALL | {"retention.bytes": "1000"}, batches=60)
    for needed, first in [({"t": {}}, 0), ({"t": {0: 21}}, 20), ({}, 48)]:
        asyncio.run(store.clean({"t": {0: 59}}, needed))
        assert [offset for offset, *_ in fetched(Store(tmp_path))] == list(range(first, 60))


@pytest.mark.parametrize(("config", "first"), [({}, 8), ({"retention.ms": "-1"}, 0)])
def test_a_log_expires_after_a_week_unless_it_is_for_ever(tmp_path, config, first):
    store = made(tmp_path, SMALL | config, batches=20)
    for file in files(tmp_path)[:2]:
        os.utime(file, (0, time.time() - 8 * 86_400))
    asyncio.run(store.clean({}))
    assert fetched(store)[0][0] == first


def table(records):
    latest = {key: (offset, value) for offset, key, value in records}
    return {key: entry for key, entry in latest.items() if entry[1] is not None}


def test_compaction_keeps_each_keys_last_record_in_bounded_room(tmp_path):
    config = SMALL | {"cleanup.policy": "compact", "delete.retention.ms": "0"}
    rng, store, sent = random.Random(2), made(tmp_path, config), []
    for step in range(100):
        pairs = [(b"%d" % rng.randrange(8), rng.randbytes(30)) for _ in range(rng.randint(1, 3))]
        pairs += [(b"once%d" % step, b"x"), (b"once%d" % (step - 1), None)]
        append(store, pairs, codec=rng.choice([0, 1]))
        sent += [(number, *pair) for number, pair in enumerate(pairs, len(sent))]
        before = {file: file.read_bytes() for file in files(tmp_path)}
        asyncio.run(store.clean({}))
        if rng.random() < 0.3:  # a crash, before some of the replaced files were removed
            for file in rng.sample(sorted(before), len(before) // 2):
                file.write_bytes(before[file])
            store = Store(tmp_path)
        assert table(found := fetched(store)) == table(sent)
        assert found == sorted(set(found) & set(sent), key=lambda record: record[0])
        assert sum(file.stat().st_size for file in files(tmp_path)) < 2500


def test_the_compaction_lag_holds_only_up_to_a_size(tmp_path, monkeypatch):
    store = made(tmp_path, SMALL | {"cleanup.policy": "compact", "min.compaction.lag.ms": "60000"})
    for _ in range(40):
        append(store, [(b"book", b"x" * 50)])
    asyncio.run(store.clean({}))
    assert len(fetched(store)) == 40
    monkeypatch.setattr(cleaning, "_UNCOMPACTED_BYTES", 900)
    asyncio.run(store.clean({"t": {0: 17}}))
    assert [offset for offset, *_ in fetched(store)] == list(range(15, 40))
    asyncio.run(store.clean({}))
    assert [offset for offset, *_ in fetched(store)] == list(range(31, 40))


def test_a_folder_is_refused_if_it_is_not_this_installations(tmp_path):
    def refused(path, kind, message, prefix="risk", create=True):
        with pytest.raises(kind, match=message), folder.opened(path, prefix, create):
            pass

    refused(tmp_path / "new", InputError, "not a folder that `up` has used", create=False)
    with folder.opened(tmp_path / "new", "risk", create=True) as (path, _):
        marker = path / "stream-risk.json"
    assert json.loads(marker.read_text()) == {"format": 2, "prefix": "risk"}
    assert path.stat().st_mode & 0o077 == 0
    refused(marker, InputError, "is not a folder")
    refused(path, InputError, "holds the topics of risk, not other", "other")
    marker.write_text('{"format": 3, "names": []}')
    refused(path, ServiceError, "has format 3, and this release reads only up to 2")
    marker.write_text("{")
    refused(path, ServiceError, "cannot read .*stream-risk.json")
    (tmp_path / "topics").mkdir()
    refused(tmp_path, InputError, "no stream-risk.json")
