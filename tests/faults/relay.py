"""A TCP relay on loopback, which stands for a network that can fail."""

import asyncio
import contextlib
import threading

import uvloop


class Relay:
    """`routes` has the port to which each listening port leads. It can be changed at any time."""

    def __init__(self, routes):
        self.routes, self._writers = routes, set()
        self._loop, self._whole = uvloop.new_event_loop(), asyncio.Event()
        self._stopping, self._listening = asyncio.Event(), threading.Event()
        self._whole.set()

    def __enter__(self):
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._serve()], daemon=True
        )
        self._thread.start()
        assert self._listening.wait(60)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join()
        self._loop.close()

    @contextlib.contextmanager
    def split(self):
        """Nothing passes and nothing is refused. What was sent meanwhile arrives afterwards."""
        self._loop.call_soon_threadsafe(self._whole.clear)
        try:
            yield
        finally:
            self._loop.call_soon_threadsafe(self._whole.set)

    def reset(self):
        """Break every connection, and lose what is under way."""
        self._loop.call_soon_threadsafe(lambda: [w.transport.abort() for w in self._writers])

    async def _serve(self):
        servers = [await asyncio.start_server(self._join, "127.0.0.1", p) for p in self.routes]
        self._listening.set()
        await self._stopping.wait()
        for server in servers:
            server.close()
        self._whole.set()
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            self.reset()
            await asyncio.wait(others, timeout=0.1)

    async def _join(self, reader, writer):
        ends = [writer]
        try:
            with contextlib.suppress(OSError):
                port = self.routes[writer.get_extra_info("sockname")[1]]
                await self._whole.wait()
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
                ends.append(far_writer)
                self._writers.update(ends)
                await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))
        finally:
            self._writers.difference_update(ends)
            writer.close()

    async def _pump(self, reader, writer):
        with contextlib.suppress(OSError, RuntimeError):  # uvloop's word for a closed connection
            while data := await reader.read(1 << 16):
                await self._whole.wait()
                writer.write(data)
                await writer.drain()
        await self._whole.wait()
        writer.close()
