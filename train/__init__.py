"""Training in PyTorch, and export to an integer `Network`.

Only this package imports torch, and `recipe` does not, so a recipe is checked without waiting.
"""
