"""The checks behind `make verify` that are not testbenches: proofs, mutants, lint and coverage."""
