"""Compiled building blocks: random draws, rate rules, water-filling and the price search."""
