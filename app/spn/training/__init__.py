"""Chains: from a table and a spec to draws."""
