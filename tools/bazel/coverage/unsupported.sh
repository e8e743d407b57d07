#!/bin/sh
echo "bazel coverage needs tools that this offline build leaves out" >&2
exit 1
