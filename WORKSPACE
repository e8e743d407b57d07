workspace(name = "ringcache")

# Bazel 4 would download these three. Local stand-ins keep the build offline; every library comes
# from the system's packages.
local_repository(
    name = "rules_cc",
    path = "tools/bazel/rules_cc",
)

local_repository(
    name = "rules_java",
    path = "tools/bazel/rules_java",
)

local_repository(
    name = "remote_coverage_tools",
    path = "tools/bazel/coverage",
)
