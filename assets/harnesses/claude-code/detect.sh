#!/bin/sh
command -v claude >/dev/null
