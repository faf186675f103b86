"""Whole methods: the recipes, and the baselines of the field."""
