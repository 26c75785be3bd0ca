"""Ranks, threads and phase timers."""
