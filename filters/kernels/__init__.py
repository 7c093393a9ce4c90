"""Compiled building blocks: vector maths, random numbers and resampling."""
