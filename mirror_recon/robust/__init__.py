"""Robust estimation: Levenberg-Marquardt, reweighting and scale estimates."""
