"""The type I error of interim looks."""
