"""The paper's method: its loop, its rules for τ and γ, and its stopping test."""
