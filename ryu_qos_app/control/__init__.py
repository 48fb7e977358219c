"""Requests, admission, protection state and re-routing."""
