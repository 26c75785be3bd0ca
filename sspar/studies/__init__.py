"""Scaling studies: one job on several layouts, and what their timers say."""
