"""Asks for distances on a random map, before and after some towns close."""

import random

from turingarena import AlgorithmError, evaluation, run_algorithm, submission

TOWNS = 40


def distances(roads, start):
    found = {start: 0}
    queue = [start]
    for town in queue:
        for neighbour in roads[town]:
            if neighbour not in found:
                found[neighbour] = found[town] + 1
                queue.append(neighbour)
    return found


def answers_are_right(process, roads):
    for start in range(0, TOWNS, 4):
        expected = distances(roads, start)
        for goal in range(TOWNS):
            if process.functions.distance(start, goal) != expected.get(goal, -1):
                print(f"wrong distance from {start} to {goal}")
                return False
    return True


roads = [
    [(town + 1) % TOWNS, *random.sample(range(TOWNS), random.randrange(3))] for town in range(TOWNS)
]
goals = {"distances": False, "closures": False}
try:
    with run_algorithm(submission.source) as process:
        process.procedures.load(TOWNS, map(len, roads), roads)
        process.checkpoint()
        goals["distances"] = answers_are_right(process, roads)
        for town in (0, *random.sample(range(TOWNS), 3)):
            process.procedures.close_town(town)
            roads[town] = []
        goals["closures"] = answers_are_right(process, roads)
    print(f"CPU time: {process.time_usage:.2f}s")
except AlgorithmError as error:
    print(error.message)
evaluation.data({"goals": goals})
