#!/bin/sh
# numba keeps its cache for one model of processor. With a family named instead, the image's cache
# fits other nodes than the one that built it, and they all run the same instructions.
export NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=""
if grep -qw avx2 /proc/cpuinfo; then
    NUMBA_CPU_NAME=x86-64-v3
fi
