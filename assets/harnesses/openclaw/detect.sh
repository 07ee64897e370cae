#!/bin/sh
command -v openclaw >/dev/null
