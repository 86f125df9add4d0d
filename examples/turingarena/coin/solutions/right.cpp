static int search(int first, int n, int weigh(int, int, int), void announce(int, int)) {
    announce(first, n);
    if (n == 1) return first;
    const int third = (n + 1) / 3;
    switch (weigh(first, first + third, third)) {
    case -1: return search(first, third, weigh, announce);
    case 1: return search(first + third, third, weigh, announce);
    default: return search(first + 2 * third, n - 2 * third, weigh, announce);
    }
}

int find_heavy(int n, int weigh(int, int, int), void announce(int, int), void give_up()) {
    return search(0, n, weigh, announce);
}
