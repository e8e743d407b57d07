#include "net/server/program.h"

#include <fmt/core.h>
#include <sysexits.h>
#include <unistd.h>

#include <cstdio>
#include <exception>
#include <string>
#include <utility>
#include <vector>

#include "net/server/log/log.h"
#include "net/server/options/describe.h"
#include "net/server/options/parse.h"
#include "net/server/process/crash.h"
#include "net/server/process/daemon.h"
#include "net/server/server.h"

namespace ringcache::server {
namespace {

int Print(const std::string& text) {
  return std::fputs(text.c_str(), stdout) >= 0 && std::fflush(stdout) == 0 ? EX_OK : EX_IOERR;
}

int CheckConfig(const Options& options, Log& log) {
  for (const std::string& notice : options.notices) log.Write(Level::kInfo, "{}", notice);
  std::string text;
  for (const auto& [name, value] : ListSettings(options))
    text += fmt::format("{} {}\n", name, value);
  return Print(text);
}

}  // namespace

int RunProgram(std::span<char* const> arguments) {
  return RunProgram(arguments, engine::SystemClock(), {});
}

int RunProgram(std::span<char* const> arguments, const engine::Clock& clock, const Hooks& hooks) {
  Log log(STDERR_FILENO, clock);
  try {
    OccupyStandardStreams();
    ReportCrashes();
    if (!arguments.empty()) arguments = arguments.subspan(1);
    Options options =
        ParseCommandLine(std::vector<std::string>(arguments.begin(), arguments.end()));
    switch (options.action) {
      case Action::kShowHelp:
        return Print(HelpText());
      case Action::kShowVersion:
        return Print(VersionText());
      case Action::kShowLicense:
        return Print(LicenseText());
      case Action::kCheckConfig:
        return CheckConfig(options, log);
      case Action::kServe:
        break;
    }
    return Server(std::move(options), clock, log, hooks).Run();
  } catch (const UsageError& error) {
    log.Write(Level::kError, "{}", error.what());
    return EX_USAGE;
  } catch (const std::exception& error) {
    log.Write(Level::kError, "{}", error.what());
    return EX_OSERR;
  }
}

}  // namespace ringcache::server
