roads = []


def load(n, degree, next):
    global roads
    roads = next


def close_town(town):
    roads[town] = []


def distance(start, goal):
    seen, frontier, steps = set(), {start}, 0
    while frontier and goal not in frontier:
        seen |= frontier
        frontier = {neighbour for town in frontier for neighbour in roads[town]} - seen
        steps += 1
    return steps if frontier else -1
