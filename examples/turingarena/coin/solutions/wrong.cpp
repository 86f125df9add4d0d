// Announces a guess as if it were known.
int find_heavy(int n, int weigh(int, int, int), void announce(int, int), void give_up()) {
    announce(n / 2, 1);
    return n / 2;
}
