"""Flux-line responses and their inverse filters."""
