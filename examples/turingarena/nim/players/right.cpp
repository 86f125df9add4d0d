void move(int *piles, void take(int, int)) {
    for (int pile = 0; pile < 3; pile++) {
        const int balance = piles[(pile + 1) % 3] ^ piles[(pile + 2) % 3];
        if (balance < piles[pile]) return take(pile, piles[pile] - balance);
    }
    take(piles[0] ? 0 : 1, 1);
}
