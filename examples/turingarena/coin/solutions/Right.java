class Solution extends Skeleton {
    int find_heavy(int n, find_heavy_callbacks scales) {
        int low = 0, high = n;
        while (high - low > 1) {
            int third = (high - low + 1) / 3;
            int tilt = scales.weigh(low, low + third, third);
            if (tilt >= 0) low += tilt > 0 ? third : 2 * third;
            if (tilt != 0) high = low + third;
            scales.announce(low, high - low);
        }
        return low;
    }
}
