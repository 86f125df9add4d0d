#include <vector>

namespace {
std::vector<int> degrees;
int **roads;
}

void load(int n, int *degree, int **next) {
    degrees.assign(degree, degree + n);
    roads = next;
}

void close_town(int town) { degrees[town] = 0; }

int distance(int start, int goal) {
    std::vector<bool> seen(degrees.size());
    std::vector<int> frontier{start};
    for (int steps = 0; !frontier.empty(); steps++) {
        std::vector<int> beyond;
        for (int town : frontier) {
            if (town == goal) return steps;
            if (!seen[town]) beyond.insert(beyond.end(), roads[town], roads[town] + degrees[town]);
            seen[town] = true;
        }
        frontier.swap(beyond);
    }
    return -1;
}
