/* Takes a whole pile. */
void move(int *piles, void take(int, int)) {
    int pile = piles[0] ? 0 : piles[1] ? 1 : 2;
    take(pile, piles[pile]);
}
