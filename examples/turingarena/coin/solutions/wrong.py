"""Tries two coins, and gives up."""


def find_heavy(n, weigh, announce, give_up):
    if tilt := weigh(0, 1, 1):
        return max(tilt, 0)
    return give_up()
