int find_heavy(int n, int weigh(int, int, int), void announce(int, int), void give_up(void)) {
    int first = 0;
    while (n > 1) {
        int third = (n + 1) / 3, tilt = weigh(first, first + third, third);
        first += tilt < 0 ? 0 : tilt > 0 ? third : 2 * third;
        n = tilt ? third : n - 2 * third;
        announce(first, n);
    }
    return first;
}
