"""The leader's duty to publish the volatilities of the symbols that have changed."""

import asyncio

from stream_risk.market.volatility import volatility_records
from stream_risk.schema.structs import encode
from stream_risk.streaming.publish.outputs import RedisView, TopicOutput
from stream_risk.streaming.publish.publisher import Publisher
from stream_risk.streaming.runtime.parts import Parts

# They go out at 1,000 symbols a second at most, so that they never crowd out results.
_SYMBOLS_PER_SLICE, _SLICE_SECONDS = 100, 0.1


async def publish_volatilities(
    parts: Parts, publisher: Publisher, topic: TopicOutput, redis: RedisView
) -> None:
    market = parts.state.engine.market
    while True:
        await asyncio.sleep(parts.settings.volatility_interval)
        numbers = publisher.take_changed_symbols()
        for start in range(0, len(numbers), _SYMBOLS_PER_SLICE):
            await asyncio.sleep(_SLICE_SECONDS if start else 0)
            while parts.behind():
                await asyncio.sleep(_SLICE_SECONDS)
            market.refresh()
            part, version = numbers[start : start + _SYMBOLS_PER_SLICE], parts.state.next_version()
            values = {r.symbol: encode(r) for r in volatility_records(market, part, version)}
            topic.put(values)
            redis.put("volatility", values, version)
