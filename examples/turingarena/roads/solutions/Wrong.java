// Reads past the end of a row.
class Solution extends Skeleton {
    private int[][] roads;

    void load(int n, int[] degree, int[][] next) { roads = next; }

    void close_town(int town) {}

    int distance(int start, int goal) { return roads[start][roads[start].length]; }
}
