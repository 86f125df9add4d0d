/* Finds the coin, one weighing at a time. */
int find_heavy(int n, int weigh(int, int, int), void announce(int, int), void give_up(void)) {
    for (int coin = 1; coin < n; coin++)
        if (weigh(0, coin, 1) > 0) return coin;
    return 0;
}
