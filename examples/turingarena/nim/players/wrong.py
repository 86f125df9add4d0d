"""Takes one stone from the largest pile."""


def move(piles, take):
    take(piles.index(max(piles)), 1)
