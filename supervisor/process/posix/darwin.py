"""Measuring process trees through psutil, where there is no /proc and no subreaper."""

import psutil


def _cpu_of_reaped(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.children_user + times.children_system


def _measure(keeper: int) -> tuple[float, int, int]:
    try:
        parent = psutil.Process(keeper)
        cpu, memory = _cpu_of_reaped(parent), 0
        processes = parent.children(recursive=True)
    except psutil.Error:
        return 0.0, 0, 0
    for process in processes:
        try:
            times = process.cpu_times()
            cpu += times.user + times.system + _cpu_of_reaped(process)
            memory += process.memory_info().rss
        except psutil.Error:
            continue
    return cpu, memory, memory


def scan(keepers: dict[int, float]) -> list[tuple[float, int, int]]:
    """For each keeper: its descendants' CPU seconds, and their summed memory as now and peak."""
    return [_measure(keeper) for keeper in keepers]
