"""Trials that make up for dropout by recruiting at the second stage."""
