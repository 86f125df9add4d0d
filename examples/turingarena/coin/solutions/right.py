def find_heavy(n, weigh, announce, give_up):
    coins = range(n)
    while len(coins) > 1:
        third = (len(coins) + 1) // 3
        parts = {-1: coins[:third], 1: coins[third : 2 * third], 0: coins[2 * third :]}
        coins = parts[weigh(coins[0], coins[third], third)]
        announce(coins[0], len(coins))
    return coins[0]
