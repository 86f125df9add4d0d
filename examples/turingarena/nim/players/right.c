void move(int *piles, void take(int, int)) {
    int sum = piles[0] ^ piles[1] ^ piles[2], pile = 0;
    while (sum ? (piles[pile] ^ sum) > piles[pile] : !piles[pile]) pile++;
    take(pile, sum ? piles[pile] - (piles[pile] ^ sum) : 1);
}
