"""This package compiles kernels, and has their building blocks: records, maths, random numbers and resampling."""
