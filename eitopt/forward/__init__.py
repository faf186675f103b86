"""The complete electrode model: assembly, factorization, derivatives."""
