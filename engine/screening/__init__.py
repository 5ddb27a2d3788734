"""Screening many markers for an interaction with treatment."""
