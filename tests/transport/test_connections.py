import logging

import trio
import trio.testing

from jobsup.transport.connections import serve_connections


async def test_a_fault_is_logged_and_a_departure_is_not(nursery, caplog):
    broken = trio.BrokenResourceError
    endings = [KeyError("a bug"), ExceptionGroup("reader and writer", [broken(), broken()])]

    async def handler(stream):
        raise endings.pop()

    [listener] = await trio.open_tcp_listeners(0, host="127.0.0.1")
    async with listener:
        nursery.start_soon(serve_connections, listener, handler, logging.getLogger("test"))
        for logged in (0, 1):
            async with await trio.testing.open_stream_to_socket_listener(listener) as stream:
                assert await stream.receive_some() == b""
            assert len(caplog.records) == logged
        nursery.cancel_scope.cancel()
