// What a TuringArena evaluator written in C++14 includes.
#pragma once

// Existing evaluators count on this header for several that it does not need itself.
#include <algorithm>
#include <cassert>
#include <cctype>
#include <cstdlib>
#include <fstream>
#include <functional>
#include <iostream>
#include <iterator>
#include <stdexcept>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include <unistd.h>

namespace turingarena {

struct ResourceUsage {
    float time_usage;
    int memory_usage;
};

namespace detail {

inline std::string variable(const std::string& name) {
    if (const char* value = std::getenv(name.c_str())) return value;
    throw std::runtime_error(name + " is not set");
}

struct Callback {
    std::size_t arity;
    // Takes the arguments, and gives the lines that follow `callback_return`.
    std::function<std::string(const std::vector<int>&)> answer;
};

template <class Function, std::size_t... I>
std::string answer(Function& function, const std::vector<int>& values, std::index_sequence<I...>,
                   std::true_type /* returns nothing */) {
    function(values[I]...);
    return "0\n";
}

template <class Function, std::size_t... I>
std::string answer(Function& function, const std::vector<int>& values, std::index_sequence<I...>,
                   std::false_type /* returns nothing */) {
    return "1\n" + std::to_string(static_cast<long long>(function(values[I]...))) + "\n";
}

// Finds a callback's arity by trying it with ever more integers.
template <class Function, std::size_t... I>
auto wrap(Function& function, std::index_sequence<I...> places, int)
    -> decltype(void(function(static_cast<int>(I)...)), Callback{}) {
    using IsVoid = typename std::is_void<decltype(function(static_cast<int>(I)...))>::type;
    return {sizeof...(I), [&function, places](const std::vector<int>& values) {
                return answer(function, values, places, IsVoid{});
            }};
}

template <class Function, std::size_t... I>
Callback wrap(Function& function, std::index_sequence<I...>, long) {
    static_assert(sizeof...(I) < 64, "a callback must take integers only");
    return wrap(function, std::make_index_sequence<sizeof...(I) + 1>{}, 0);
}

template <class Tuple, std::size_t... I>
std::vector<Callback> wrap_all(Tuple& functions, std::index_sequence<I...>) {
    return {wrap(std::get<I>(functions), std::index_sequence<>{}, 0)...};
}

template <class Value>
auto encode(std::string& out, const Value& value, long)
    -> decltype(void(static_cast<long long>(value))) {
    out += "0\n" + std::to_string(static_cast<long long>(value)) + "\n";
}

template <class Items>
auto encode(std::string& out, const Items& items, int) -> decltype(void(std::begin(items))) {
    out += "1\n" + std::to_string(std::distance(std::begin(items), std::end(items))) + "\n";
    for (const auto& item : items) encode(out, item, 0);
}

}  // namespace detail

inline std::string get_submission_parameter(std::string field) {
    for (char& letter : field) letter = static_cast<char>(std::toupper(letter));
    return detail::variable("SUBMISSION_FILE_" + field);
}

struct Submission {
    std::string operator[](const std::string& field) const {
        return get_submission_parameter(field);
    }
};
constexpr Submission submission{};

inline std::string get_cwd() {
    std::vector<char> path(1 << 16);
    if (!getcwd(path.data(), path.size())) throw std::runtime_error("no working directory");
    return path.data();
}

// `json` is one JSON value on one line.
inline void evaluation_data(const std::string& json) {
    std::cout << '\n' << detail::variable("EVALUATION_DATA_BEGIN") << '\n' << json << '\n'
              << detail::variable("EVALUATION_DATA_END") << std::endl;
}

// A running submission. What the driver reports is thrown as std::runtime_error.
class Algorithm {
public:
    Algorithm(const std::string& source) : Algorithm(source, get_cwd() + "/interface.txt") {}

    Algorithm(const std::string& source, const std::string& interface) {
        const std::string folder = detail::variable("TURINGARENA_SANDBOX_DIR");
        if (access((folder + "/language_name.pipe").c_str(), W_OK) != 0)
            throw std::runtime_error("no driver serves " + folder);
        std::ofstream(folder + "/language_name.pipe").close();
        std::ofstream(folder + "/source_path.pipe") << source;
        std::ofstream(folder + "/interface_path.pipe") << interface;
        std::ifstream reply(folder + "/sandbox_process_dir.pipe");
        std::string pipes;
        if (!std::getline(reply, pipes)) throw std::runtime_error("the driver has stopped");
        downward_.open(pipes + "/driver_downward.pipe");
        upward_.open(pipes + "/driver_upward.pipe");
        expect_prompt();
    }

    ~Algorithm() { exit(); }

    template <class... Callbacks, class... Arguments>
    int call_function(const std::string& name, std::tuple<Callbacks...> callbacks,
                      const Arguments&... arguments) {
        auto wrapped = detail::wrap_all(callbacks, std::index_sequence_for<Callbacks...>{});
        return call(name, true, wrapped, arguments...);
    }

    template <class... Arguments>
    int call_function(const std::string& name, const Arguments&... arguments) {
        return call(name, true, {}, arguments...);
    }

    template <class... Callbacks, class... Arguments>
    void call_procedure(const std::string& name, std::tuple<Callbacks...> callbacks,
                        const Arguments&... arguments) {
        auto wrapped = detail::wrap_all(callbacks, std::index_sequence_for<Callbacks...>{});
        call(name, false, wrapped, arguments...);
    }

    template <class... Arguments>
    void call_procedure(const std::string& name, const Arguments&... arguments) {
        call(name, false, {}, arguments...);
    }

    void checkpoint() {
        send("request\ncheckpoint\n");
        expect_prompt();
    }

    ResourceUsage get_resource_usage() {
        send("wait\n0\n");
        ResourceUsage usage{std::stof(line()), number()};
        expect_prompt();
        return usage;
    }

    void exit() {
        if (!ended_) send("request\nexit\n");
        ended_ = true;
    }

private:
    std::ofstream downward_;
    std::ifstream upward_;
    bool ended_ = false;

    template <class... Arguments>
    int call(const std::string& name, bool returns, const std::vector<detail::Callback>& callbacks,
             const Arguments&... arguments) {
        std::string out = "request\ncall\n" + name + "\n" + std::to_string(sizeof...(arguments));
        out += "\n";
        (void)std::initializer_list<int>{(detail::encode(out, arguments, 0), 0)...};
        out += (returns ? "1\n" : "0\n") + std::to_string(callbacks.size()) + "\n";
        for (const auto& callback : callbacks) out += std::to_string(callback.arity) + "\n";
        send(out);
        while (int marker = number()) {
            if (marker != 1) throw_error();
            const detail::Callback& callback = callbacks.at(number());
            std::vector<int> values(callback.arity);
            for (int& value : values) value = number();
            expect_prompt();
            send("request\ncallback_return\n" + callback.answer(values));
        }
        int result = returns ? number() : 0;
        expect_prompt();
        return result;
    }

    void send(const std::string& lines) {
        if (ended_) throw std::runtime_error("the submission has been ended");
        downward_ << lines << std::flush;
    }

    std::string line() {
        std::string text;
        if (std::getline(upward_, text)) return text;
        ended_ = true;
        throw std::runtime_error("the driver closed the connection");
    }

    int number() {
        const std::string text = line();
        try {
            return std::stoi(text);
        } catch (const std::logic_error&) {
            exit();
            throw std::runtime_error("the submission gave " + text + ", which is not an int");
        }
    }

    void expect_prompt() {
        if (number() != 0) throw_error();
    }

    [[noreturn]] void throw_error() {
        line();  // time
        line();  // memory
        const std::string message = line();
        line();  // the next prompt
        throw std::runtime_error(message);
    }
};

}  // namespace turingarena
