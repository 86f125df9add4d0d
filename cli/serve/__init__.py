"""`jobsup serve NAME`: a module for each server, whose `command` gives a Service."""

SERVERS = ("why3", "saturnd", "turingarena", "dms", "dms-scheduler", "xsnap", "queue")


def module_of(server: str) -> str:
    return f"{__name__}.{server.replace('-', '_')}"
