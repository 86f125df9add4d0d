/* Knows only of direct roads. */
static int *degrees, **roads;

void load(int n, int *degree, int **next) { degrees = degree, roads = next; }

void close_town(int town) { degrees[town] = 0; }

int distance(int start, int goal) {
    for (int i = 0; i < degrees[start]; i++)
        if (roads[start][i] == goal) return 1;
    return start == goal ? 0 : -1;
}
