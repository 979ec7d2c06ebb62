"""Readers: the only code that knows conventions other than world RAS and mm²/s."""
