"""The client of `jobsup serve queue`, for Trio and asyncio."""

from .frontends.queue.client import Queue, connect

__all__ = ["Queue", "connect"]
