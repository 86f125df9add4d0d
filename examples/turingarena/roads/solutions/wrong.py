"""Works out every distance at the start, and so misses the closures."""

table = []


def load(n, degree, next):
    table.extend([0 if u == v else 1 if v in next[u] else n for v in range(n)] for u in range(n))
    for via in range(n):
        for row in table:
            row[:] = [min(old, row[via] + rest) for old, rest in zip(row, table[via], strict=True)]


def close_town(town):
    pass


def distance(start, goal):
    return table[start][goal]
