// Hides the heavy coin in a few places, and counts the weighings.
#include "turingarena.h"

int main() {
    const int coins = 81, enough = 4;
    bool correct = true, thrifty = true;
    for (int heavy : {0, 41, 80}) {
        int weighings = 0;
        try {
            turingarena::Algorithm solution{turingarena::submission["source"]};
            auto holds = [&](int first, int count) { return first <= heavy && heavy < first + count; };
            auto weigh = [&](int left, int right, int count) {
                weighings++;
                return holds(right, count) - holds(left, count);
            };
            auto announce = [&](int first, int count) { correct &= holds(first, count); };
            auto give_up = [] { throw std::runtime_error("the solution gave up"); };
            auto callbacks = std::make_tuple(weigh, announce, give_up);
            int answer = solution.call_function("find_heavy", callbacks, coins);
            std::cout << "coin " << heavy << ": answered " << answer << " after " << weighings
                      << " weighings\n";
            correct &= answer == heavy;
        } catch (const std::runtime_error& error) {
            std::cout << "coin " << heavy << ": " << error.what() << '\n';
            correct = false;
        }
        thrifty &= weighings <= enough;
    }
    auto word = [](bool met) { return std::string(met ? "true" : "false"); };
    turingarena::evaluation_data(R"({"goals": {"correct": )" + word(correct) + R"(, "thrifty": )" +
                                 word(correct && thrifty) + "}}");
}
