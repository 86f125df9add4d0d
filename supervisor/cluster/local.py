"""`--cluster local`: a Dask cluster inside this process, which listens on no socket.

Dask takes work from whoever can connect, and on loopback that is every user of the machine.
"""

import logging
from typing import Any

import distributed
from distributed.comm.inproc import global_manager
from distributed.http.routing import RoutingApplication

from ..process.host import usable_cores


class _WithoutHttp:
    def start_http_server(self, routes: Any, *_: object, **__: object) -> None:
        self.http_application = RoutingApplication(routes)  # type: ignore[no-untyped-call]


class Scheduler(_WithoutHttp, distributed.Scheduler):
    pass


class _Worker(_WithoutHttp, distributed.Worker):
    pass


def local_cluster() -> Any:
    # It only goes into names. Left alone, Dask would look for a route to the internet to find it.
    global_manager._ip = "127.0.0.1"
    common = {"protocol": "inproc://", "dashboard": False}
    worker = {"nthreads": usable_cores(), "memory_limit": 0, **common}
    return distributed.SpecCluster(  # type: ignore[no-untyped-call]
        scheduler={"cls": Scheduler, "options": common},
        workers={0: {"cls": _Worker, "options": worker}},
        silence_logs=logging.ERROR,
        asynchronous=True,
    )
