#!/bin/sh
# The prompt is the script. It is read whole first, so that a command in it cannot eat the rest.
script=$(cat)
eval "$script" </dev/null
