static int towns, *degrees, **roads;

void load(int n, int *degree, int **next) {
    towns = n;
    degrees = degree;
    roads = next;
}

void close_town(int town) { degrees[town] = 0; }

int distance(int start, int goal) {
    int found[towns], queue[towns], length = 0;
    for (int u = 0; u < towns; u++) found[u] = -1;
    found[start] = 0;
    queue[length++] = start;
    for (int head = 0; head < length; head++) {
        int u = queue[head];
        for (int i = 0; i < degrees[u]; i++) {
            if (found[roads[u][i]] >= 0) continue;
            found[roads[u][i]] = found[u] + 1;
            queue[length++] = roads[u][i];
        }
    }
    return found[goal];
}
