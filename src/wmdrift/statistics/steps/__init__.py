"""The jobs that test."""
