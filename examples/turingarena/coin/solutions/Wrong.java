// Takes the tilt for the coin.
class Solution extends Skeleton {
    int find_heavy(int n, find_heavy_callbacks scales) { return scales.weigh(0, n / 2, n / 2); }
}
