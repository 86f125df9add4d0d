import java.util.ArrayDeque;
import java.util.HashMap;

class Solution extends Skeleton {
    private int[][] roads;

    void load(int n, int[] degree, int[][] next) { roads = next; }

    void close_town(int town) { roads[town] = new int[0]; }

    int distance(int start, int goal) {
        HashMap<Integer, Integer> found = new HashMap<>();
        ArrayDeque<Integer> queue = new ArrayDeque<>();
        found.put(start, 0);
        for (Integer town = start; town != null; town = queue.poll())
            for (int neighbour : roads[town])
                if (found.putIfAbsent(neighbour, found.get(town) + 1) == null) queue.add(neighbour);
        return found.getOrDefault(goal, -1);
    }
}
