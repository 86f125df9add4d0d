"""Local channels as named pipes."""

import ctypes
import uuid
from ctypes import byref, c_void_p, c_wchar_p

import anyio
import pytest
import trio
import trio.testing

from jobsup.errors import InputError
from jobsup.process.windows import api
from jobsup.transport import named_pipe_client
from jobsup.transport.local import connect_local, open_local_listener
from jobsup.transport.named_pipe import current_user, pipe_name


@pytest.fixture
def path(folder):
    return str(folder / "control.sock")


async def echo_once(listener):
    async with await listener.accept() as stream:
        async for data in stream:
            await stream.send_all(data)


async def receive_all(stream):
    return b"".join([data async for data in stream])


@pytest.mark.parametrize(
    "path", ["s é", "C:\\Temp\\s é", "C:/Temp/s é", "C:s é", "a\\s é\\", "\\\\.\\pipe\\s é"]
)
def test_why3s_pipe_is_named_after_the_last_part_of_the_path(path):
    assert pipe_name(path, by_base_name=True) == "\\\\.\\pipe\\s é"


def test_other_pipes_are_named_after_the_whole_path(folder, monkeypatch):
    monkeypatch.chdir(folder)
    name = pipe_name(str(folder / "a" / "s"), by_base_name=False)
    assert name == pipe_name("A/S", by_base_name=False) != pipe_name("b/s", by_base_name=False)


@pytest.mark.parametrize("library", ["trio", "asyncio"])
async def test_a_client_sends_and_receives_at_once_beyond_the_buffers(path, library):
    message = bytes(range(256)) * 4096

    async def talk():
        received = bytearray()
        async with await connect_local(path) as stream, anyio.create_task_group() as tasks:
            tasks.start_soon(stream.send, message)
            while len(received) < len(message):
                received += await stream.receive(50_000)
        return received

    async with open_local_listener(path) as listener, trio.open_nursery() as nursery:
        nursery.start_soon(echo_once, listener)
        assert await trio.to_thread.run_sync(lambda: anyio.run(talk, backend=library)) == message


async def test_a_cancelled_receive_loses_nothing_and_a_close_ends_the_stream(path):
    async with open_local_listener(path) as listener, await connect_local(path) as client:
        async with await listener.accept() as server:
            with trio.move_on_after(0.05):
                await client.receive()
            await server.send_all(b"one ")
            await server.send_all(b"two")
        assert await receive_all(client) == b"one two"
        with pytest.raises(anyio.BrokenResourceError):
            await client.send(b"late")


async def test_a_client_that_wrote_and_left_before_the_accept_is_heard(path):
    async with open_local_listener(path) as listener:
        async with await connect_local(path) as client:
            await client.send(b"goodbye")
        async with await listener.accept() as server:
            assert await receive_all(server) == b"goodbye"
            with pytest.raises(trio.BrokenResourceError):
                await server.send_all(b"late")


async def test_closing_wakes_whoever_waits(path):
    async def expect(error, wait):
        with pytest.raises(error):
            await wait()

    async with trio.open_nursery() as nursery, open_local_listener(path) as listener:
        client = await connect_local(path)
        async with await listener.accept() as server:
            nursery.start_soon(expect, trio.ClosedResourceError, listener.accept)
            nursery.start_soon(expect, anyio.ClosedResourceError, client.receive)
            await trio.testing.wait_all_tasks_blocked()
            await client.aclose()
            assert await server.receive_some() == b""


async def test_a_burst_of_clients_that_never_retry_gets_in(path):
    name = pipe_name(path, by_base_name=False)
    async with open_local_listener(path) as listener:
        with trio.move_on_after(0.05):
            await listener.accept()
        for number in range(64):
            with open(name, "r+b", buffering=0) as client:
                client.write(b"%d" % number)
        heard = set()
        for _ in range(64):
            async with await listener.accept() as server:
                heard.add(int(await receive_all(server)))
    assert heard == set(range(64))


async def test_our_client_waits_while_the_backlog_is_full(path):
    async def call():
        async with await connect_local(path) as client:
            await client.send(b"hello")

    async with open_local_listener(path) as listener, trio.open_nursery() as nursery:
        for _ in range(64):
            await call()
        with trio.move_on_after(0.1) as waiting:
            await call()
        assert waiting.cancelled_caught
        nursery.start_soon(call)
        for _ in range(65):
            async with await listener.accept() as server:
                assert await receive_all(server) == b"hello"


async def test_nobody_listening_is_an_os_error(path):
    async with open_local_listener(path):
        pass
    with pytest.raises(FileNotFoundError):
        await connect_local(path)


async def test_a_name_in_use_is_refused(path):
    async with open_local_listener(path):
        with pytest.raises(InputError, match="already listening"):
            async with open_local_listener(path):
                pass


@pytest.mark.parametrize("name", ["", "x" * 300])
async def test_an_impossible_name_is_refused(name):
    with pytest.raises(InputError, match="give a name of 1 to 247 characters"):
        async with open_local_listener(name, by_base_name=True):
            pass


def owner_and_access(descriptor):
    text = c_wchar_p()
    assert ctypes.WinDLL("advapi32").ConvertSecurityDescriptorToStringSecurityDescriptorW(
        c_void_p(descriptor), 1, 0x1 | 0x4, byref(text), None
    )
    return text.value


async def test_every_instance_is_for_our_user_and_refuses_remote_clients(path, monkeypatch):
    calls = []
    create = api.CreateNamedPipeW

    def creating(name, mode, pipe_mode, *rest):
        security = rest[-1]._obj
        calls.append((mode, pipe_mode, owner_and_access(security.lpSecurityDescriptor)))
        return create(name, mode, pipe_mode, *rest)

    monkeypatch.setattr(api, "CreateNamedPipeW", creating)
    async with open_local_listener(path) as listener, await connect_local(path):
        await (await listener.accept()).aclose()
    user = current_user()
    private = f"O:{user}D:P(A;;FA;;;{user})"
    overlapped_duplex, first_instance, reject_remote = 0x40000003, 0x80000, 0x8
    assert calls[0] == (overlapped_duplex | first_instance, reject_remote, private)
    assert calls[1:] == 64 * [(overlapped_duplex, reject_remote, private)]


async def test_a_client_refuses_a_pipe_of_another_user(monkeypatch):
    name = f"\\\\.\\pipe\\{uuid.uuid4()}"
    async with open_local_listener(name):
        monkeypatch.setattr(named_pipe_client, "current_user", lambda: "S-1-5-21-1-2-3-4")
        with pytest.raises(PermissionError, match="belongs to another user"):
            await connect_local(name)
