"""Exports of trial databases, spreadsheets and statistical packages, read into a table."""
