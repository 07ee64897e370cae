#!/bin/sh
command -v sh >/dev/null
