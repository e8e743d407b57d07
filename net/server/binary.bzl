"""How a server binary is linked."""

_ON_DEMAND = "libssl libcrypto libsasl2 libcpp-httplib"

def server_binary(name, main, **kwargs):
    """Links with mimalloc, and with stubs for the libraries that only some options need.

    The stubs are made from a first, ordinary link; see net/server/process/libraries.h. With
    --define=allocator=system there is neither, since sanitizers must see every call.

    Args:
      name: of the cc_binary.
      main: the cc_library that has main().
      **kwargs: passed to each rule.
    """
    native.cc_binary(name = name + "_unstubbed", deps = [main], tags = ["manual"], **kwargs)
    native.genrule(
        name = name + "_stubs",
        srcs = [name + "_unstubbed", "//net/server/process:stubs.sh"],
        outs = [name + "_stubs.s"],
        cmd = "$(location //net/server/process:stubs.sh) $(location %s_unstubbed) %s >$@" %
              (name, _ON_DEMAND),
        tags = ["manual"],
        **kwargs
    )
    native.cc_binary(
        name = name,
        srcs = select({
            "//net/server:system_allocator": [],
            "//conditions:default": [name + "_stubs.s"],
        }),
        # These come before the other libraries, and the first to define malloc serves the process.
        linkopts = select({
            "//net/server:system_allocator": [],
            "//conditions:default": ["-Wl,--no-as-needed", "-lmimalloc", "-Wl,--as-needed"],
        }),
        deps = [main],
        **kwargs
    )
