// The command line of the measuring tools: --name=value, each flag declared once in a table.
#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <string>
#include <string_view>
#include <variant>

namespace ringcache::perf {

struct Flag {
  std::string_view name;
  std::variant<bool*, uint64_t*, double*, std::string*> value;  // Holds the default.
  std::string_view help;
};

// Fills in the flags and calls `body`. Returns the exit status: 2 for a bad command line, and 1 if
// `body` throws, whose message it prints.
int RunTool(int argc, char** argv, std::string_view purpose, std::initializer_list<Flag> flags,
            const std::function<void()>& body);

}  // namespace ringcache::perf
