def move(piles, take):
    total = piles[0] ^ piles[1] ^ piles[2]
    stones, pile = max((size - (size ^ total), pile) for pile, size in enumerate(piles))
    if stones:
        take(pile, stones)
    else:
        take(piles.index(max(piles)), 1)
